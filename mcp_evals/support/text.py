"""Short, safe renderings of users' values for reasons and messages."""

import json
import re
from collections.abc import Iterable
from typing import Any

from mcp_evals.support.media import with_files_by_name
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import to_plain, valid_text

_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode
# Control characters drive terminals, and direction overrides reorder what is read.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


def shorten(text: str, most: int) -> str:
    if len(text) <= most:
        return text
    # Redact first: half a key is no longer recognised.
    return redact(text[: most + 300])[: max(most - 1, 0)] + "…"


def show(value: Any, most: int = 80) -> str:
    """A value as JSON on one line, cut to about `most` characters."""
    if type(value) is str:
        return _encode(shorten(value, most))
    plain = to_plain(value)
    text = _encode(plain)
    return shorten(_encode(with_files_by_name(plain)) if '"$file"' in text else text, most)


def as_text(value: Any) -> str:
    """A string as it is; anything else as JSON."""
    plain = to_plain(value)
    return plain if isinstance(plain, str) else _encode(plain)


def one_line(text: str, most: int) -> str:
    return shorten(" ".join(text[: most * 4 + 300].split()), most)


def printable(text: str) -> str:
    """The text with control characters, other than tab and line feed, spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], valid_text(text).replace("\r\n", "\n"))


def plural(count: int, noun: str, many: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else many or noun + 's'}"


def listing(names: Iterable[object], most: int = 20) -> str:
    items = [shorten(str(name), 80) for name in names]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest if items else "none"


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence with a leading space that names the nearest choice, or nothing."""
    import difflib

    nearest = difflib.get_close_matches(name, list(choices), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""
