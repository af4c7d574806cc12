"""Turns the chunks of a stream into one output."""

from typing import Any


class JoinedChunks:
    """Text chunks are joined. If the last chunk is not text, it alone is the output."""

    def __init__(self, most_texts: int | None = None) -> None:
        self._most_texts = most_texts
        self._texts: list[str] = []
        self._last: Any = ""

    def add(self, chunk: Any) -> None:
        # SDKs send None for a chunk that carries no text.
        if chunk is None:
            return
        self._last = chunk
        has_room = self._most_texts is None or len(self._texts) < self._most_texts
        if isinstance(chunk, str) and has_room:
            self._texts.append(chunk)

    def output(self) -> Any:
        return "".join(self._texts) if isinstance(self._last, str) else self._last
