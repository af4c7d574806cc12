"""Which of a run's cases are still to be handed to a worker."""

from collections.abc import Iterable, Sequence

from mcp_evals.worker.protocol import Ranges

_WAITING, _GIVEN, _SUSPECT, _DONE = range(4)


class Backlog:
    """A suspect may have killed or starved a worker, and runs alone once the others are done."""

    def __init__(self, total: int, done: Iterable[int] = (), suspects: Iterable[int] = ()) -> None:
        self._states = bytearray(total)
        self._next_in_order = 0
        self.suspect(position for position in suspects if position < total)
        for position in done:
            if position < total:
                self._states[position] = _DONE

    @property
    def unfinished(self) -> int:
        return len(self._states) - self._states.count(_DONE)

    def has(self, *, suspects: bool) -> bool:
        return (_SUSPECT if suspects else _WAITING) in self._states

    def take(self, workers: int, *, suspects: bool = False, most: int | None = None) -> Ranges:
        """A sole worker gets everything; several get shares that shrink, so that they finish together."""
        state, states = _SUSPECT if suspects else _WAITING, self._states
        room = states.count(state)
        room = min(room if workers == 1 else max(room // (workers * 4), 1), most or room)
        ranges: Ranges = []
        stop = 0
        while room and (start := states.find(state, stop)) >= 0:
            stretch = states[start : start + min(room, 10_000)]
            stop = start + len(stretch) - len(stretch.lstrip(bytes([state])))
            states[start:stop] = bytes([_GIVEN]) * (stop - start)
            ranges.append((start, stop))
            room -= stop - start
        return ranges

    def take_in_order(self, order: Sequence[int], count: int) -> Ranges:
        """The first waiting cases of that order."""
        ranges: Ranges = []
        while len(ranges) < count and self._next_in_order < len(order):
            position = order[self._next_in_order]
            self._next_in_order += 1
            if self._states[position] == _WAITING:
                self._states[position] = _GIVEN
                ranges.append((position, position + 1))
        return ranges

    def give_back(self, ranges: Ranges, *, suspects: bool) -> None:
        self._next_in_order = 0
        for start, stop in ranges:
            self._states[start:stop] = self._states[start:stop].replace(
                bytes([_GIVEN]), bytes([_SUSPECT if suspects else _WAITING])
            )

    def suspect(self, positions: Iterable[int]) -> None:
        for position in positions:
            if self._states[position] != _DONE:
                self._states[position] = _SUSPECT

    def finish(self, position: int) -> None:
        self._states[position] = _DONE
