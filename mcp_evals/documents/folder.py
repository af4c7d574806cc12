"""Reads a folder of Markdown, text, HTML and PDF files as text."""

import os
import re
from functools import cached_property
from html.parser import HTMLParser
from pathlib import Path

from mcp_evals.core.context import untracked
from mcp_evals.documents.spelling import INLINE_TAGS
from mcp_evals.support.delegation import delegated
from mcp_evals.support.encodings import open_text
from mcp_evals.support.errors import DataError

_HTML = (".html", ".htm", ".xhtml")
_SUFFIXES = (".md", ".markdown", ".mdx", ".txt", ".text", ".rst", ".adoc", *_HTML, ".pdf")
_NOT_DOCUMENTS = ("node_modules", "site-packages", "__pycache__", "__MACOSX")
_UNSHOWN_TAGS = ("script", "style", "template", "svg", "title")
_BLOCK_TAGS = re.compile(r"p|div|section|article|main|header|footer|nav|aside|pre|blockquote|table|[oud]l")
_LINE_TAGS = ("br", "li", "tr", "dt", "dd")


class DocumentFolder:
    """Files are named by their path inside it. Hidden ones are left out."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise DataError(f"{path} is not a folder. Name the folder that holds the documents.")
        self.path = path

    @cached_property
    def files(self) -> list[str]:
        found, visited = [], set()
        with untracked():
            for folder, folders, names in os.walk(self.path, followlinks=True):
                # A link may lead back to a folder above it.
                if (real := os.path.realpath(folder)) in visited:
                    folders.clear()
                    continue
                visited.add(real)
                folders[:] = sorted(one for one in folders if one[0] != "." and one not in _NOT_DOCUMENTS)
                inside = Path(folder).relative_to(self.path).as_posix()
                found += [f"{inside}/{name}".removeprefix("./") for name in names if name[0] != "."]
        return sorted(found)

    @cached_property
    def documents(self) -> list[str]:
        """The files of a kind that can be read."""
        return [name for name in self.files if name.lower().endswith(_SUFFIXES)]

    def named(self, source: str) -> str | None:
        """The file that a case's `source` means. It may start with the folder's name or end in a #section."""
        parts = source.strip().replace("\\", "/").split("/")
        paths = [parts, *(parts[at + 1 :] for at, part in enumerate(parts) if part == self.path.name)]
        names = [name for path in map("/".join, paths) for name in (path, path.partition("#")[0])]
        found = next((name for name in names if name and os.path.isfile(self.path / name)), None)
        return found and Path(os.path.normpath(found)).as_posix()

    def text(self, name: str) -> str:
        """Headings of HTML are written as in Markdown. The error says why a file cannot be read."""
        path = self.path / name
        suffix = path.suffix.lower()
        if not path.is_file():
            raise DataError("it is no ordinary file")
        try:
            # Checking a case against a document does not make that a part of the application.
            with untracked():
                text = _pdf_text(path) if suffix == ".pdf" else _plain_text(path)
        except OSError as problem:
            raise DataError(f"it cannot be opened ({problem.strerror})") from None
        return _HtmlText(text).text if suffix in _HTML else text


def _plain_text(path: Path) -> str:
    try:
        with open_text(path, None, lambda _: None) as file:
            text = file.read()
    except DataError:
        raise DataError("its encoding is unclear, so save it as UTF-8") from None
    if "\0" in text:
        raise DataError("it is not text")
    return text


@delegated(unless_installed="pypdf")
def _pdf_text(path: Path) -> str:
    import logging

    try:
        from pypdf import PdfReader
    except ImportError:
        raise DataError("a PDF needs the extra mcp-evals[pdf]") from None
    logging.getLogger("pypdf").setLevel(logging.CRITICAL)
    try:
        text = "\n\n".join(page.extract_text() for page in PdfReader(path).pages)
    except Exception as problem:
        raise DataError(f"the PDF is damaged or locked ({type(problem).__name__})") from None
    if not text.strip():
        raise DataError("the PDF has no text, as with a scan")
    return text


class _HtmlText(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self._pieces: list[str] = []
        self._unshown_depth = 0
        self.feed(html)
        self.close()
        self.text = "".join(self._pieces)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._unshown_depth += tag in _UNSHOWN_TAGS
        self._pieces.append(_gap_at(tag) + "# " * _is_heading(tag))

    def handle_endtag(self, tag: str) -> None:
        self._unshown_depth = max(self._unshown_depth - (tag in _UNSHOWN_TAGS), 0)
        if tag not in _LINE_TAGS:
            self._pieces.append(_gap_at(tag))

    def handle_data(self, data: str) -> None:
        if not self._unshown_depth:
            self._pieces.append(re.sub(r"\s+", " ", data))


def _is_heading(tag: str) -> bool:
    return bool(re.fullmatch(r"h[1-6]", tag))


def _gap_at(tag: str) -> str:
    if _is_heading(tag) or _BLOCK_TAGS.fullmatch(tag):
        return "\n\n"
    return "\n" if tag in _LINE_TAGS else " " * (tag not in INLINE_TAGS)
