"""Reads small text files, such as settings and .env, however an editor saved them."""

import codecs
from pathlib import Path

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 16 > len(sample) and min(even, odd) * 8 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: Path, error: type[Exception]) -> str:
    """The file's text with plain line ends. A problem is raised as `error`."""
    try:
        raw = path.read_bytes()
        text = raw.decode(marked_encoding(raw) or "utf-8")
    except OSError as problem:
        raise error(f"Cannot read {path}: {problem.strerror}. Check the path.") from None
    except UnicodeDecodeError as problem:
        # A code page is harmless in a comment and ambiguous anywhere else.
        for number, line in enumerate(raw.splitlines(), 1):
            if not line.isascii() and not line.lstrip().startswith(b"#"):
                raise error(
                    f"{path.name}:{number} is not UTF-8 ({problem.reason}). Save it as UTF-8."
                ) from None
        text = raw.decode("ascii", "replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
