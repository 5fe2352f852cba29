"""MkDocs' hooks: the README and the notebooks become pages, and the docstrings the API reference.

The sources link to each other as they lie in the repository, so that they read well there too.
Everything becomes Markdown before MkDocs sees it, and so MkDocs checks every link.
"""

import base64
import html
import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)\s]+(?=\))")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
MODULES = ("graphbayes", "graphbayes.plots", "graphbayes.datasets", "graphbayes.steps")
#: Users get these from a function, and never make one, so they have no public name.
RESULTS = {
    "ranking.result": "Ranking",
    "evaluation.cross_validation": "CrossValidation",
    "evaluation.comparison": "SamplerComparison",
}


def on_files(files: Files, config: Any) -> Files:
    pages: dict[str, str | bytes] = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8")}
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        pages |= notebook_files(path)
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def on_the_site(link: re.Match[str]) -> str:
        target = link[0].replace(".ipynb", ".md")
        if page.file.src_uri.startswith("notebooks/"):
            return target.replace("../docs/", "../").replace("README.md", "index.md")
        return re.sub(r"^(docs|\.\.)/", "", target).replace("README.md", "index.md")

    markdown = LINK.sub(on_the_site, markdown)
    return "\n\n".join([markdown, *reference()]) if page.file.src_uri == "api.md" else markdown


def on_page_content(content: str, **_: Any) -> str:
    """Formulas become MathML, which a browser typesets without a script or a download."""

    def typeset(found: re.Match[str]) -> str:
        inline = found[1] == "span"
        math = convert(html.unescape(found[2]), display="inline" if inline else "block")
        # The converter makes a letter of the tilde, which then has no space around it.
        math = math.replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>")
        return math if inline else f'<div class="formula">{math}</div>'

    return FORMULA.sub(typeset, content)


def notebook_files(path: Path) -> dict[str, str | bytes]:
    """The page and its pictures, from the outputs that the notebook has stored."""
    files: dict[str, str | bytes] = {f"notebooks/{path.name}": path.read_bytes()}
    blocks = []
    for cell in json.loads(path.read_bytes())["cells"]:
        source = "".join(cell["source"])
        blocks.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", ()):
            data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            if "image/png" in data:
                name = f"{path.stem}-{len(files)}.png"
                files[f"notebooks/{name}"] = base64.b64decode(data["image/png"])
                blocks.append(f"![The picture that the code above draws]({name})")
            elif "text/html" in data:
                # Without pandas' own style, a table gets the theme's.
                table = re.sub(r"(?s)<style.*?</style>|(?<=<table)[^>]+", "", data["text/html"])
                blocks.append(f'<div class="output">{table}</div>')
            else:
                text = data.get("text/plain") or "".join(output.get("text", ()))
                blocks.append(
                    f'<div class="output"><pre><code>{html.escape(text)}</code></pre></div>'
                )
    blocks.append(f'<a href="{path.name}" download>Download this page as a notebook</a>')
    return files | {f"notebooks/{path.stem}.md": "\n\n".join(blocks)}


def reference() -> Iterator[str]:
    for module in map(import_module, MODULES):
        yield f"## `{module.__name__}`"
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            if not inspect.ismodule(value := getattr(module, name)):
                yield from entry(name, value)
    yield "## `graphbayes.sklearn`"
    yield from entry("GraphClassifier", import_module("graphbayes.sklearn").GraphClassifier)
    yield "## Other results"
    for module_name, name in RESULTS.items():
        yield from entry(name, getattr(import_module(f"graphbayes.{module_name}"), name))


def entry(name: str, value: Any) -> Iterator[str]:
    yield f"### `{name}`"
    is_result = name in ("Fit", "Dataset", *RESULTS.values())
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    if callable(value) and not is_result and not is_error:
        yield f"```python\n{signature(name, value)}\n```"
    yield from paragraphs(inspect.getdoc(value) or "")
    if is_result or name == "GraphClassifier":
        for attribute, member in vars(value).items():
            ours = isinstance(member, property) or inspect.isfunction(member)
            if ours and attribute[0] != "_" and not attribute.endswith("_request"):
                yield from entry(f"{name}.{attribute}", member)


def signature(name: str, function: Any) -> str:
    """Without the annotations, since the docstring says what each argument takes."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", 80, subsequent_indent="    ")


def paragraphs(docstring: str) -> Iterator[str]:
    """A docstring in NumPy's style, in which a short description may follow the colon."""
    opening, *sections = SECTION.split(docstring.replace("``", "`"))
    yield opening
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
        elif title == "Notes":
            yield body
        else:
            yield "\n".join(map(item, re.split(r"\n(?=\S)", body.strip())))


def item(text: str) -> str:
    first, _, rest = text.partition("\n")
    name, _, described = first.partition(" : ")
    # The first line is either a type, or the start of a description that runs on.
    is_type = rest.strip()[:1].isupper() and 0 < len(described) < 70 and described[-1] != "."
    return f"- `{name}`: {described}{'.' if is_type else ''} {' '.join(rest.split())}"
