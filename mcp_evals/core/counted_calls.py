"""Keeps a call that is reported twice from being counted twice."""

import re
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

# Around a model's name: its provider or region, and the date or number of its release.
_AROUND_NAME = re.compile(r"^(.*/)?([a-z]+\.)*|(-latest|[-@]\d{4}-?\d\d-?\d\d|-\d{3,4})?(-v\d:\d+|:latest)?$")


@dataclass(eq=False, slots=True)
class CountedCall:
    """A call that has been counted, or will be once it ends. Its tokens are None until they are known."""

    started_at: float
    # As the request and the reply name it.
    models: tuple[str, ...] = ()
    input_tokens: int | None = None
    # The part of the input that the provider's cache held. Some reports leave it out.
    cached_tokens: int = 0
    output_tokens: int | None = None
    # The part of the output that was reasoning. Some reports leave it out.
    reasoning_tokens: int = 0
    # The name that it was charged under, and for how much. A replayed call has neither.
    billed_model: str = ""
    cost_usd: float | None = None
    # The same, or the part of it that is known.
    least_usd: float = 0.0
    # The kinds of report that have been matched with it.
    reported_by: tuple[str, ...] = ()
    response_id: str | None = None
    # The span that reported it, if we did not see it ourselves.
    span_id: str | None = None

    def is_of(self, model: str | None) -> bool:
        return not model or any(is_same_model(model, known) for known in self.models)


class CountedCalls:
    """The latest calls of one trial, or of an application."""

    def __init__(self, most: int = 10_000) -> None:
        self._calls: deque[CountedCall] = deque(maxlen=most)
        self._lock = threading.RLock()

    def add(self, call: CountedCall) -> CountedCall:
        self._calls.append(call)
        return call

    def claim_all(self, reporter: str, model: str) -> list[CountedCall]:
        """For a report that covers all calls since the last one: those of this model, or of any."""
        with self._lock:
            calls = [call for call in self._calls.copy() if call.input_tokens and call.is_of(model)]
            claimed = [call for call in calls if reporter not in call.reported_by]
            for call in claimed:
                call.reported_by += (reporter,)
        return claimed

    def begun_between(self, start: float, end: float) -> list[CountedCall]:
        return [call for call in self._calls.copy() if start <= call.started_at <= end]

    def claim(
        self, reporter: str, model: str, input_tokens: int, output_tokens: int, since: float = 0
    ) -> list[CountedCall]:
        """The calls that a later report stands for: one with its counts, or all if it gives their sum.

        Each kind of `reporter` can claim a call only once, so a second report like it is another call.
        """
        with self._lock:
            free = [
                call
                for call in self._calls.copy()
                if call.started_at >= since and reporter not in call.reported_by and call.is_of(model)
            ]
            claimed = described_calls(free, input_tokens, output_tokens)
            for call in claimed:
                call.reported_by += (reporter,)
        return claimed


def described_calls(calls: list[CountedCall], input_tokens: int, output_tokens: int) -> list[CountedCall]:
    """One call with these counts, or all of them if the counts are their sum."""
    candidates = [*([call] for call in calls), calls]
    return next((some for some in candidates if _add_up(some, input_tokens, output_tokens)), [])


def is_same_model(one: str, other: str) -> bool:
    """Whether two names differ by no more than a provider, a region or a release."""
    return _AROUND_NAME.sub("", one.lower()) == _AROUND_NAME.sub("", other.lower())


def _add_up(calls: Sequence[CountedCall], input_tokens: int, output_tokens: int) -> bool:
    whole_input = sum(call.input_tokens or 0 for call in calls)
    fresh_input = whole_input - sum(call.cached_tokens for call in calls)
    whole_output = sum(call.output_tokens or 0 for call in calls)
    fits_output = output_tokens in (
        0,
        whole_output,
        whole_output - sum(call.reasoning_tokens for call in calls),
    )
    return whole_input > 0 and input_tokens in (whole_input, fresh_input) and fits_output
