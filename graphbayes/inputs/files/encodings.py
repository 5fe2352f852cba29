"""From bytes to text: marks and declarations first, then the evidence for a legacy code page."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice, pairwise

import numpy as np

from graphbayes.errors import InputError, examples, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("mac-roman", "cp850", "cp866", "koi8-r", "cp932", "gb18030", "cp949", "big5hkscs"),
)
_WORD = re.compile(rb"[A-Za-z\x80-\xff][@-~\x80-\xff]*")
#: Signs that stand in or beside ordinary words.
_SIGNS = re.compile(
    r"[ -@\[-`{-~\xa0\xa3\xa7\xa9\xab\xae\xb0-\xb2\xb4\xb5\xb7\xbb\xd7\u2013\u2014\u2018\u2019"
    r"\u201c-\u201e\u2026\u20ac\u2122\u3001\u3002\u30fb\uff08\uff09\uff0c]"
)
_WESTERN = "àâæçéèêëîïôœùûü äöüßé áéíñóúüºª áâãàçéêíóôõúü àèéìíòóùúïç åäöéšž æøåéòô áðéíóúýþæö"
#: The accented letters that one word can have, by code page and language. The first wins a tie.
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýžäĺľôŕ áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "âçğ\N{LATIN SMALL LETTER DOTLESS I}İîöşûü",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
    "mac-roman": _WESTERN,
    "cp850": _WESTERN,
}
#: The lead in the detector's rating, which runs from -1 to 1, that settles a choice.
_MARGIN = 0.15
_job_pages: ContextVar[list[str] | None] = ContextVar("job_pages", default=None)


@contextmanager
def one_job() -> Iterator[None]:
    """The first code page that is found also reads the later files, so that their ids agree."""
    token = _job_pages.set([])
    try:
        yield
    finally:
        _job_pages.reset(token)


def decode(data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _declared(data[:400])
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeDecodeError as error:
        if encoding in (None, "utf-8") and b"\0" in data:
            raise InputError("The file is binary, and in no format that can be read.") from None
        if encoding or not (page := _code_page(data)):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Line {line} is not {encoding or 'utf-8'} text (byte {data[error.start]:#x}). "
                "Name the file's code page, such as encoding='cp1252'."
            ) from None
        text = data.decode(page)
        if (pages := _job_pages.get()) is not None:
            pages.append(page)
        words = (word.decode(page, "replace") for word in _odd_words(data))
        warn(
            f"The file is not UTF-8, and is read as {page}: {examples(words)}. "
            "If that is misspelt, pass encoding=."
        )
    except ValueError as error:
        raise InputError(f"The file is not {encoding} text: {error}.") from None
    if "\0" in text:
        raise InputError("The file holds NUL bytes: it is binary, damaged or needs encoding=.")
    # Joined files carry byte-order marks inside, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _declared(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start)
    return declared[1].decode() if declared else None


def _odd_words(data: bytes) -> list[bytes]:
    odd = (match[0] for match in _WORD.finditer(data) if not match[0].isascii())
    return list(dict.fromkeys(islice(odd, 5000)))


def _code_page(data: bytes) -> str | None:
    """The one code page that makes natural words of the bytes, or that the detector prefers."""
    words = _odd_words(data)
    # UTF-8 that is cut short, or joined to another file: no code page reads it all.
    if 5 * sum(word.decode(errors="ignore").encode() == word for word in words) > len(words):
        return None
    sample = b" ".join(words)
    readings: dict[str, str] = {}
    for page in _CODE_PAGES:
        try:
            text = sample.decode(page)
            if _natural(text) and data.decode(page):
                readings[page] = text
        except UnicodeDecodeError:
            continue
    if earlier := [page for page in _job_pages.get() or () if page in readings]:
        return earlier[0]
    fits = {page: _spelled(readings[page], page) for page in _ALPHABETS if page in readings}
    if "cp1252" in fits and fits["cp1252"][0] >= 0.9:
        return "cp1252"
    if re.search(rb"[A-Za-z]", sample) and any(share >= 0.5 for share, _ in fits.values()):
        return max(fits, key=fits.__getitem__)
    # Korean has few ideographs, and few of the rare syllables that only cp949 has.
    rare = re.findall("[\u4e00-\u9fff\uf900-\ufaff\ufffd]", sample.decode("euc-kr", "replace"))
    if 10 * len(rare) > len(words):
        readings.pop("cp949", None)
    best = _detected(sample, list(readings)) if len(readings) > 1 else next(iter(readings), None)
    return best or ("cp949" if "cp949" in readings and not rare else None)


def _spelled(text: str, page: str) -> tuple[float, float]:
    """The share of the words that some language of this code page spells, and that one does."""
    # Icelandic's own letters without its vowels are Turkish.
    if page == "cp1252" and re.search("(?i)[ðþý]", text) and not re.search("(?i)[áéíóúæ]", text):
        return 0, 0
    alphabets = [set(letters + letters.upper()) for letters in _ALPHABETS[page].split()]
    words = [{x for x in word if not x.isascii()} for word in _SIGNS.split(text)]
    fitting = np.array([[word <= letters for letters in alphabets] for word in words if word])
    return (fitting.any(axis=1).mean(), fitting.mean(axis=0).max()) if len(fitting) else (1, 1)


def _natural(text: str) -> bool:
    """Whether nearly all words are letters of one script, in a usual pattern of case."""
    words = [word for word in _SIGNS.split(text) if not word.isascii()]
    odd = 0
    for word in words:
        latin = all(letter < "\u0250" for letter in word)
        plain = re.sub("[A-Za-z]", "", word)
        odd += bool(
            not word.isalpha()
            or (latin and len(plain) == len(word) > 2)
            or (not latin and plain != word and (len(plain) < 2 or plain.lower() != plain.upper()))
            or (word[:1].isupper() and word[1:2].isupper() and word[2:].islower() and latin)
            or any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
        )
    return 10 * odd <= len(words)


def _detected(sample: bytes, pages: list[str]) -> str | None:
    from charset_normalizer import from_bytes

    # It judges no language by fewer than 32 letters.
    found = from_bytes(b" ".join([sample] * 4), cp_isolation=pages, threshold=1)
    rated = sorted(((x.coherence - x.chaos, x.encoding) for x in found), reverse=True)
    clear = len(rated) == 1 or (rated and rated[0][0] > rated[1][0] + _MARGIN)
    return codecs.lookup(rated[0][1]).name if clear else None
