"""Opens a text file in the encoding that it was saved in, or says why that cannot be told."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from mcp_evals.support.decoding import marked_encoding
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import DataError

_BLOCK = 1 << 20
_UTF8_SEQUENCE = re.compile(
    rb"[\xc2-\xc5][\x80-\xbf]|[\xe2-\xef][\x80-\xbf]{2}|\xf0[\x90-\xbf][\x80-\xbf]{2}"
)
_LETTER = r"[^\W\d_]"
# What other code pages look like when they are read as Western European.
_NOT_WESTERN = re.compile(
    rf"[¡-ÿ]{{4}}|\b[À-ÖØ-öø-ÿ]{{3}}\b|[\ufffdƒˆ˜¤¦¨¯¸]|[a-z][À-ÖØ-ÞŠŽŸŒ]"
    rf"|{_LETTER}[‚„†‡‰‹›¡¢£¥§©¬±³¶¹¼½¾¿×÷]{_LETTER}|[a-z][‚„‡‰‹¡¿]|"
    r"[ýþð][a-zà-ÿ]{0,40}[çüğ]|[çü][a-zà-ÿ]{0,40}[ýþð]"
)


@contextmanager
def open_text(path: Path, encoding: str | None, warn: Callable[[str], None]) -> Iterator[TextIO]:
    """The open file, in which every kind of line end reads as a line feed."""
    try:
        codec = codecs.lookup(encoding).name if encoding else _detect(path, warn)
    except LookupError:
        raise DataError(
            f'There is no encoding {encoding!r}. Use a name such as "utf-8" or "cp1252".'
        ) from None
    try:
        with path.open(encoding="utf-8-sig" if codec == "utf-8" else codec) as text:
            yield text
    except UnicodeError as problem:
        reason = getattr(problem, "reason", problem)
        raise DataError(
            f"{path.name} is not valid {codec} ({reason}). Pass the right encoding=, or save it as UTF-8."
        ) from None


def _detect(path: Path, warn: Callable[[str], None]) -> str:
    with path.open("rb") as file:
        block = file.read(_BLOCK)
        if marked := marked_encoding(block):
            return marked
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(_BLOCK)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return _legacy(path, warn)
    return "utf-8"


def _legacy(path: Path, warn: Callable[[str], None]) -> str:
    """Windows-1252 if the text reads well in it. Any other code page must be named."""
    sample, size, broken = [], 0, 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if not line.isascii() and (size < _BLOCK or not broken):
                sample.append(line)
                size += len(line)
                if not broken and "\ufffd" in line.decode(errors="replace"):
                    broken = number
    raw = b"".join(sample)
    if any(_UTF8_SEQUENCE.search(line) and "\ufffd" not in line.decode(errors="replace") for line in sample):
        raise DataError(
            f"{path.name}:{broken} is not UTF-8, though other lines are. "
            "Mend that line, or pass encoding= if the file has one encoding."
        )
    if not _NOT_WESTERN.search(raw.decode("cp1252", "replace")):
        warn(
            f"{path.name} is not UTF-8 and was read as Windows-1252. "
            'Pass encoding="cp1252" to confirm that, or another.'
        )
        return "cp1252"
    raise DataError(
        f"{path.name}:{broken} is not UTF-8, and its code page cannot be told for sure. "
        f'Pass the one that it was saved in, such as encoding="{_likeliest_code_page(raw)}", or '
        "save it as UTF-8."
    )


@delegated()
def _likeliest_code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    guess = from_bytes(raw).best()
    return guess.encoding if guess else "cp1250"
