"""Counts the model call that a span reports, unless the same call is counted elsewhere.

One call can have many spans: ours, the SDK's, an instrumentation package's, and an agent's that sums them.
"""

import contextvars
from collections.abc import Iterator

from mcp_evals.calls.billing import billed_model, charge, least_cost
from mcp_evals.calls.span_reading import MODEL_OPERATIONS, REST_OF_STREAM
from mcp_evals.calls.usage import CallUsage
from mcp_evals.core.context import ROLE, RUN, TRIAL, TrialContext, counted_calls
from mcp_evals.core.counted_calls import CountedCall, CountedCalls, described_calls
from mcp_evals.core.unseen_calls import note_reported_call
from mcp_evals.tracing.span_data import OWN_LIBRARY, SpanData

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


def count_reported_usage(data: SpanData, usage: CallUsage | None) -> None:
    """For a span that has ended. In a trial, it charges the tokens to the case and the budget."""
    if usage is None and data.operation not in MODEL_OPERATIONS:
        return
    same = _same_calls(data, usage)
    if data.is_duplicate and usage and _is_around_other_calls(data, usage):
        data.is_duplicate = False
    data.is_duplicate |= bool(same) or any(one.is_own_model_call for one in _ancestors(data))
    data.same_call_as = same[0].span_id if len(same) == 1 and data.operation in MODEL_OPERATIONS else None
    if usage:
        _mark_ancestors(data)
    if data.is_duplicate:
        return
    if data.trial and data.role == "task":
        _note_whether_counted(data, data.trial, has_tokens=usage is not None)
    if usage is None:
        return
    tokens = data.tokens = usage.tokens
    data.usage = usage
    counted = CountedCall(
        data.started_at,
        models=(data.model or "",),
        input_tokens=tokens.prompt,
        cached_tokens=tokens.prompt - tokens.input,
        output_tokens=tokens.output,
        response_id=data.attributes.get("gen_ai.response.id"),
        span_id=data.id,
        reported_by=("span", data.library),
    )
    if data.trial:
        contextvars.Context().run(_charge, data, data.trial, counted)
    calls_of(data.trial).add(counted)


def _note_whether_counted(data: SpanData, trial: TrialContext, *, has_tokens: bool) -> None:
    if has_tokens:
        trial.uncounted_spans = tuple(around for around in trial.uncounted_spans if data.id not in around)
    elif not data.error:
        trial.uncounted_spans += (frozenset(one.id for one in _ancestors(data)),)


def _is_around_other_calls(data: SpanData, usage: CallUsage) -> bool:
    """A call's span may hold those of other calls, such as a guardrail's. Their ids and counts differ."""
    response_id = data.attributes.get("gen_ai.response.id")
    if not response_id or data.operation not in MODEL_OPERATIONS:
        return False
    inside = calls_of(data.trial).begun_between(data.started_at, data.ended_at or data.started_at)
    is_described = described_calls(inside, usage.tokens.prompt, usage.tokens.output)
    return not is_described and all(call.response_id not in (None, response_id) for call in inside)


def _same_calls(data: SpanData, usage: CallUsage | None) -> list[CountedCall]:
    """The counted calls that the span stands for. Two spans of one library are two calls."""
    calls = calls_of(data.trial)
    begun = calls.begun_between(data.started_at, data.ended_at or data.started_at)
    inside = [call for call in begun if data.library not in call.reported_by]
    response_id = data.attributes.get("gen_ai.response.id")
    if same := [call for call in inside if response_id and call.response_id == response_id]:
        return same[:1]
    # In a busy application, a call that merely overlaps the span may be anyone's.
    overlapping = inside if data.trial else []
    if usage is None:
        return overlapping
    tokens, since = usage.tokens, 0 if data.trial else data.started_at - _LATE_REPORT_S
    if REST_OF_STREAM in usage.unread:
        # The output of a stream that was left early depends on when each library looked.
        alike = [call for call in inside if call.is_of(data.model)]
        return alike or calls.claim(data.library, data.model or "", tokens.prompt, 0, since)
    return (
        [call for call in overlapping if not call.input_tokens]
        or described_calls(inside, tokens.prompt, tokens.output)
        or calls.claim("span", data.model or "", tokens.prompt, tokens.output, since)
    )


def _charge(data: SpanData, trial: TrialContext, counted: CountedCall) -> None:
    """The span may end in another thread or step than the one that began it."""
    RUN.set(trial.run)
    TRIAL.set(trial)
    ROLE.set(data.role)
    note_reported_call(by_library=data.library != OWN_LIBRARY)
    answered = data.attributes.get("gen_ai.response.model")
    counted.billed_model = billed_model(data.model, answered and str(answered), trial.run, None)
    data.cost_usd = counted.cost_usd = charge(counted.billed_model, data.usage)
    counted.least_usd = least_cost(counted.billed_model, data.usage, trial.run, None)


def _ancestors(data: SpanData) -> Iterator[SpanData]:
    while data.parent:
        data = data.parent
        yield data


def _mark_ancestors(data: SpanData) -> None:
    for ancestor in _ancestors(data):
        ancestor.is_duplicate = not ancestor.is_own_model_call
