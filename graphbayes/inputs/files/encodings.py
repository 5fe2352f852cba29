"""From bytes to text: marks and declarations first, then the evidence for a legacy code page."""

import codecs
import re
import warnings
from itertools import islice, pairwise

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
# How many times better than its rival the detector must rate a code page.
_MARGIN = 1.15
_MARGIN_OVER_WESTERN = 1.3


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
            if text not in readings.values() and _natural(text) and data.decode(page):
                readings[page] = text
        except UnicodeDecodeError:
            continue
    western = readings.get("cp1252", "").lower()
    if western and _SIGNS.sub("", western).isascii():
        return "cp1252"
    # Icelandic's own letters without its vowels are Turkish, and Korean has few ideographs.
    if re.search("[ðþý]", western) and not re.search("[áéíóúæ]", western):
        del readings["cp1252"]
    if 10 * len(re.findall("[\u4e00-\ufaff](?<![\uac00-\ud7a3])", readings.get("cp949", ""))) > len(
        words
    ):
        del readings["cp949"]
    if len(readings) < 2:
        return next(iter(readings), None)
    rating = _ratings(sample, list(readings))
    best, rival = sorted(readings, key=rating.__getitem__, reverse=True)[:2]
    # Any two bytes tend to make some character of Chinese, Japanese or Korean.
    margin = 2 if len(readings[best]) < len(sample) else _MARGIN
    clear = rating[best] > max(margin * rating[rival], 0.02)
    # What Excel writes in western Europe and the Americas is likelier than all the others.
    if "cp1252" in readings and rating[best] <= _MARGIN_OVER_WESTERN * rating["cp1252"] + 0.02:
        return "cp1252"
    return best if clear else None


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


def _ratings(sample: bytes, pages: list[str]) -> dict[str, float]:
    import chardet

    # It warns when no code page fits, which a rating of 0 says as well.
    with warnings.catch_warnings(action="ignore"):
        found = chardet.detect_all(
            sample, ignore_threshold=True, compat_names=False, include_encodings=pages
        )
    rated = {codecs.lookup(x["encoding"]).name: x["confidence"] for x in found if x["encoding"]}
    return {page: rated.get(codecs.lookup(page).name, 0.0) for page in pages}
