"""A run's cases on disk, so that data is read once and memory stays flat however many there are."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mcp_evals.core.case import Case
from mcp_evals.store.records import TrialRecord

CHUNK = 200
_KEPT_CHUNKS = 10

# Offset and size in the file. None for a chunk that cannot be pickled, and lives in memory only.
Index = list[tuple[int, int] | None]


class Item(NamedTuple):
    id: str
    case: Case
    stored_trials: list[TrialRecord] | None


class Spool:
    def __init__(self, path: Path | None, index: Index | None = None) -> None:
        self.path = path
        self.index: Index = index or []
        self._size = 0
        self._kept: dict[int, Sequence[Item]] = {}
        self._shipped: dict[int, bytes] = {}
        self._last: tuple[int, Sequence[Item]] = (-1, ())

    def append(self, items: Sequence[Item], *, keep: bool) -> None:
        """The first chunks, and any with `keep`, also stay in memory as the user's own objects."""
        packed = _pack(items) if self.path else None
        if keep or packed is None or len(self.index) < _KEPT_CHUNKS:
            self._kept[len(self.index)] = items
        if packed is None or self.path is None:
            self.index.append(None)
            return
        with self.path.open("ab" if self._size else "wb") as file:
            file.write(packed)
        self.index.append((self._size, len(packed)))
        self._size += len(packed)

    def receive(self, chunks: dict[int, bytes], still_needed: Iterable[Sequence[int]]) -> None:
        """Take chunks from a spool on another machine."""
        held = self._shipped | chunks
        self._shipped = {number: held[number] for number in chunks_of(still_needed)}

    def packed(self, number: int) -> bytes:
        place = self.index[number]
        assert self.path and place
        offset, size = place
        with self.path.open("rb") as file:
            file.seek(offset)
            return file.read(size)

    def __getitem__(self, position: int) -> Item:
        number, offset = divmod(position, CHUNK)
        if self._last[0] != number:
            items = self._kept.get(number) or _unpack(self._shipped.get(number) or self.packed(number))
            self._last = (number, items)
        return self._last[1][offset]

    def first(self, count: int) -> Iterator[Item]:
        return map(self.__getitem__, range(count))


def chunks_of(ranges: Iterable[Sequence[int]]) -> set[int]:
    return {number for start, stop in ranges for number in range(start // CHUNK, (stop - 1) // CHUNK + 1)}


def pack_cases(cases: Sequence[Case]) -> bytes | None:
    """None if they cannot be pickled. Tuples pickle several times as fast as objects."""
    return _pickled([(case.input, case.expected, case.metadata, case.id) for case in cases])


def unpack_cases(packed: bytes) -> list[Case]:
    return [Case(*case) for case in pickle.loads(packed)]


def _pack(items: Sequence[Item]) -> bytes | None:
    return _pickled(
        [(name, case.input, case.expected, case.metadata, case.id, stored) for name, case, stored in items]
    )


def _pickled(rows: Sequence[object]) -> bytes | None:
    try:
        return pickle.dumps(rows, 5)
    except Exception:
        return None


def _unpack(packed: bytes) -> list[Item]:
    return [Item(name, Case(*case), stored) for name, *case, stored in pickle.loads(packed)]
