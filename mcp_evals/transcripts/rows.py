"""Reads a log's rows. A half-written last line is normal; a damaged one elsewhere is reported."""

import io
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mcp_evals.core.context import untracked
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import DataError
from mcp_evals.support.json_text import decode

Row = dict[str, Any]
# A part of a longer row is read again when it is wanted, so that memory does not grow with the log.
_KEPT_BYTES = 3000
_TOKEN_COUNT = re.compile(
    r"(?!.*max).*(input|output|prompt|completion|total)_?token(s|_?count)", re.IGNORECASE
)


def lines_of(path: Path, offset: int = 0) -> Iterator[bytes]:
    """A log's lines. `offset` is where to start in one that is not compressed."""
    try:
        if path.suffix == ".zst":
            yield from _decompressed_lines(path.absolute())
            return
        with untracked():
            file = path.open("rb", buffering=1 << 16)
        with file:
            file.seek(offset)
            yield from file
    except OSError as problem:
        raise DataError(
            f"Cannot read the log {path} ({problem}). It may have been removed or damaged."
        ) from None


@delegated()
def _decompressed_lines(path: Path) -> Iterator[bytes]:
    import zstandard

    with untracked():
        file = path.open("rb")
    with file:
        reader: Any = zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)
        try:
            yield from io.BufferedReader(reader)
        except zstandard.ZstdError as problem:
            raise OSError(str(problem)) from None


def decode_row(line: bytes | str) -> Row | None:
    """None for anything but a JSON object."""
    try:
        row = decode(line)
    except ValueError:
        return None
    return row if type(row) is dict else None


class LogRows:
    """Iterating gives each row; meanwhile `keep` can hold on to a part of the current one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.number = 0
        self.damaged: list[int] = []
        # The lines of an unknown kind that hold counts of tokens.
        self.unknown_usage: list[int] = []
        self._offset = self._size = 0
        self._seekable = path.suffix != ".zst"

    def __iter__(self) -> Iterator[Row]:
        for line in lines_of(self.path):
            self.number += 1
            self._offset += self._size
            self._size = len(line)
            if (row := decode_row(line)) is not None:
                yield row
            elif line.endswith(b"\n") and line.strip():
                self.damaged.append(self.number)

    @property
    def position(self) -> str:
        """The file and line of the current row, as an id for what has none."""
        return f"{self.path}:{self.number}"

    def note_if_it_has_usage(self, row: Row) -> None:
        """For the current row, if its kind is not known."""
        if _has_usage(row):
            self.unknown_usage.append(self.number)

    def keep(self, value: Any, pick: Callable[[Row], Any]) -> Any:
        """The value, or a function that picks it from this row again."""
        if self._size <= _KEPT_BYTES or not self._seekable or (type(value) is str and len(value) < 200):
            return value
        path, offset = self.path, self._offset

        def again() -> Any:
            return pick(decode_row(next(lines_of(path, offset), b"")) or {})

        return again


def _has_usage(value: Any) -> bool:
    if type(value) is list:
        return any(map(_has_usage, value))
    return any(
        _TOKEN_COUNT.fullmatch(key) if count(item) else _has_usage(item)
        for key, item in mapping(value).items()
    )


def payload_of(row: Row) -> Row:
    return mapping(row.get("payload"))


def kind_of(row: Row) -> str:
    """Of a Codex row. Events and items have theirs in the payload."""
    is_wrapped = row.get("type") in ("event_msg", "response_item")
    return string((payload_of(row) if is_wrapped else row).get("type"))


def mapping(value: Any) -> Row:
    """Every field of a log is optional, and may be of another type in another version."""
    return value if type(value) is dict else {}


def string(value: Any) -> str:
    return value if type(value) is str else ""


def count(value: Any) -> int:
    return value if type(value) is int and 0 <= value < 1 << 50 else 0


def text_of(content: Any) -> str:
    """Of a string, or of a list of blocks."""
    if type(content) is not list:
        return string(content)
    return "\n".join(
        block["text"] for block in content if type(block) is dict and type(block.get("text")) is str
    )


def moment(stamp: Any) -> datetime | None:
    try:
        found = datetime.fromisoformat(stamp)
    except (TypeError, ValueError):
        return None
    return found if found.tzinfo else found.replace(tzinfo=UTC)
