"""Counts the tokens that a span reports in `gen_ai.usage.*`, unless the same call is counted elsewhere.

One call can have many spans: ours, the SDK's, an instrumentation package's, and an agent's that sums them.
"""

import contextvars
from collections.abc import Iterator, Mapping
from typing import Any

from mcp_evals.calls.billing import charge
from mcp_evals.calls.usage import Tokens
from mcp_evals.core.context import ROLE, RUN, TRIAL, TrialContext, counted_calls
from mcp_evals.core.counted_calls import CountedCalls
from mcp_evals.core.unseen_calls import note_reported_call
from mcp_evals.tracing.span_data import MODEL_OPERATIONS, SpanData

# Outside a run, for a span that an instrumentation package has not linked to ours.
_application_calls = CountedCalls(most=200)
# Such a span may be written a moment after the call.
_LATE_REPORT_S = 5


def note_own_call(data: SpanData) -> None:
    """The spans around a call that we see ourselves must not count it again."""
    data.is_own_model_call = True
    _mark_ancestors(data)


def calls_of(trial: TrialContext | None) -> CountedCalls:
    return counted_calls(trial) if trial else _application_calls


def count_reported_usage(data: SpanData) -> None:
    """For a span that has ended. In a trial, it charges the tokens to the case and the budget."""
    if data.is_own_model_call:
        return
    tokens = _reported_tokens(data.attributes)
    if tokens is None and data.attributes.get("gen_ai.operation.name") not in MODEL_OPERATIONS:
        return
    data.is_duplicate = data.is_duplicate or _is_counted_elsewhere(data, tokens)
    if tokens:
        _mark_ancestors(data)
    if data.is_duplicate or tokens is None:
        return
    data.tokens = tokens
    if data.trial:
        data.cost_usd = contextvars.Context().run(_charge, data, data.trial)


def _is_counted_elsewhere(data: SpanData, tokens: Tokens | None) -> bool:
    if any(ancestor.is_own_model_call for ancestor in _ancestors(data)):
        return True
    calls, start, end = calls_of(data.trial), data.started_at, data.ended_at or data.started_at
    # In a busy application, a call that merely overlaps the span may be anyone's.
    overlapping = calls.begun_between(start, end) if data.trial else []
    if tokens is None:
        return bool(overlapping)
    if any(not call.input_tokens for call in overlapping):
        return True
    if calls.are_described_by(start, end, tokens.prompt, tokens.output):
        return True
    since = 0 if data.trial else data.started_at - _LATE_REPORT_S
    return bool(calls.claim("span", data.model or "", tokens.prompt, tokens.output, since))


def _charge(data: SpanData, trial: TrialContext) -> float | None:
    """The span may end in another thread or step than the one that began it."""
    RUN.set(trial.run)
    TRIAL.set(trial)
    ROLE.set(data.role)
    note_reported_call()
    return charge(data.model or "unknown", data.tokens)


def _ancestors(data: SpanData) -> Iterator[SpanData]:
    while data.parent:
        data = data.parent
        yield data


def _mark_ancestors(data: SpanData) -> None:
    for ancestor in _ancestors(data):
        ancestor.is_duplicate = not ancestor.is_own_model_call


def _reported_tokens(attributes: Mapping[str, Any]) -> Tokens | None:
    def count(*names: str) -> int:
        values = (attributes.get(f"gen_ai.usage.{name}") for name in names)
        return next(
            (int(value) for value in values if isinstance(value, int | float) and 0 < value < 1e15), 0
        )

    if not any(name.startswith("gen_ai.usage.") for name in attributes):
        return None
    given, output = count("input_tokens", "prompt_tokens"), count("output_tokens", "completion_tokens")
    read = count("cache_read.input_tokens", "cache_read_input_tokens")
    written = count("cache_write.input_tokens", "cache_creation.input_tokens", "cache_creation_input_tokens")
    # By the conventions the input includes the cached tokens, but some packages copy Anthropic's count.
    fresh = given - read - written if given >= read + written else given
    return Tokens(fresh, output, read, written) if given or output else None
