"""The spans of one trial, as the history keeps them.

Each call of a conversation sends the whole of it again. So a long input keeps only the messages that are
new in the trial, and `history` says how to put the whole input back together.
"""

import threading
from collections.abc import Iterable, Iterator
from typing import Any, Required, TypedDict

MOST_SPANS = 1000
# Scorers depend on the calls of models and tools, so those have more room.
MOST_CALLS = 10_000
# An input of up to this many characters is kept whole, since that is easier to read.
_SHORT_INPUT = 2000


class Original(TypedDict):
    """What a call that was answered from the cache took when it was really made. None is unknown."""

    started_at: float | None
    duration_s: float | None
    input_tokens: int | None
    output_tokens: int | None
    cost_usd: float | None


class SpanRecord(TypedDict, total=False):
    """One stored span. A key that has no value is left out."""

    id: Required[str]
    name: Required[str]
    # "model", "tool" or "span".
    kind: Required[str]
    started_at: Required[float]
    duration_s: Required[float]
    trace_id: str
    parent_id: str
    error: str
    session_id: str
    session_name: str
    model: str
    completion_id: str
    input_tokens: int
    output_tokens: int
    cost_usd: float
    prompts: dict[str, str]
    attributes: dict[str, Any]
    input: Any
    output: Any
    # The whole input, as [start, stop) ranges of all the messages that the trial's model spans hold.
    history: list[list[int]]
    original: Original
    # Whose span it is, unless it is the task's.
    role: str
    # Why the tools that another library's span called or asked for are unknown.
    unread: str
    # The model span that counts the call which this one describes too.
    same_call_as: str
    # On a closing span that stands for those which there was no room for.
    dropped_spans: int
    dropped_calls: int


class TrialSpans:
    """Gathers a trial's spans from any thread."""

    def __init__(self) -> None:
        self._records: list[SpanRecord] = []
        self._calls = self._dropped_spans = self._dropped_calls = 0
        self._messages = 0
        self._first_input: list[Any] = []
        self._number_of: dict[str, int] = {}
        # Reentrant, since the garbage collector may end a stream's span at any moment.
        self._lock = threading.RLock()

    def add(self, span: SpanRecord) -> None:
        is_call = span["kind"] != "span" or "unread" in span
        with self._lock:
            if is_call and self._calls >= MOST_CALLS:
                self._dropped_calls += 1
            elif not is_call and len(self._records) - self._calls >= MOST_SPANS:
                self._dropped_spans += 1
            else:
                self._calls += is_call
                if _holds_messages(span):
                    self._leave_out_repeats(span)
                self._records.append(span)

    def _leave_out_repeats(self, span: SpanRecord) -> None:
        # Most trials make one call, so the first is looked at only when a second comes.
        if not self._messages:
            self._first_input, self._messages = span["input"], len(span["input"])
            return
        for number, message in enumerate(self._first_input):
            self._number_of[repr(message)] = number
        self._first_input = []
        texts = [repr(message) for message in span["input"]]
        is_short = sum(map(len, texts)) <= _SHORT_INPUT
        kept, numbers = [], []
        for message, text in zip(span["input"], texts, strict=True):
            if is_short or text not in self._number_of:
                self._number_of[text] = self._messages
                self._messages += 1
                kept.append(message)
            numbers.append(self._number_of[text])
        if len(kept) < len(numbers):
            span["input"], span["history"] = kept, _as_ranges(numbers)

    def records(self) -> list[SpanRecord]:
        """The spans so far, in the order in which they ended."""
        with self._lock:
            records = self._records.copy()
        if dropped := self._dropped_spans + self._dropped_calls:
            records.append(
                SpanRecord(
                    id="dropped",
                    name=f"{dropped:,} more spans, which were not kept",
                    kind="span",
                    started_at=records[-1]["started_at"],
                    duration_s=0.0,
                    dropped_spans=self._dropped_spans,
                    dropped_calls=self._dropped_calls,
                )
            )
        return records


def _holds_messages(span: SpanRecord) -> bool:
    return span["kind"] == "model" and isinstance(span.get("input"), list)


def _as_ranges(numbers: list[int]) -> list[list[int]]:
    ranges: list[list[int]] = []
    for number in numbers:
        if ranges and ranges[-1][1] == number:
            ranges[-1][1] += 1
        else:
            ranges.append([number, number + 1])
    return ranges


def with_whole_inputs(spans: Iterable[SpanRecord]) -> Iterator[SpanRecord]:
    """A trial's stored spans, each with all the messages that its call sent."""
    messages: list[Any] = []
    for span in spans:
        if _holds_messages(span):
            messages += span["input"]
        if "history" in span:
            span = span.copy()
            span["input"] = [
                message for start, stop in span.pop("history") for message in messages[start:stop]
            ]
        yield span
