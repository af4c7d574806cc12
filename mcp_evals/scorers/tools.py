"""Scoring the tools that a model chose to call."""

from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any, Literal, Unpack

from mcp_evals.calls.output_calls import ReadToolCall, UnknownShape, calls_expected, calls_made
from mcp_evals.core.case import ABSENT
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.scorers import values
from mcp_evals.scorers.cells import parsed
from mcp_evals.scorers.equality import same
from mcp_evals.scorers.matching import in_any_order, in_order
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import listing, show

if TYPE_CHECKING:
    from mcp_evals.calls.task_trace import TaskTrace


def tool_calls(
    *,
    arguments: Literal["exact", "subset", "ignore"] = "exact",
    ordered: bool = False,
    allow_extra: bool = False,
    **options: Unpack[ReadyOptions],
) -> Scorer:
    """The task calls the tools in `expected`: names, or {"name", "arguments"}; [] or None for no call.

    The calls are those in the output, or else those in the trace. Their order is ignored unless `ordered` is
    set. The score is the matched calls as a share of those expected or made, whichever are more.
    """
    if arguments not in ("exact", "subset", "ignore"):
        raise UsageError(f'arguments must be "exact", "subset" or "ignore", not {arguments!r}.')

    def fits(want: ReadToolCall, got: ReadToolCall) -> bool:
        return want.name == got.name and not _wrong_arguments(want, got, arguments)

    def score(output: Any, expected: Any, trace: "TaskTrace | None" = None) -> Score:
        wanted = calls_expected(expected)
        # A part that on= picks speaks for itself, but mere text cannot show that no tool was called.
        if options.get("on") is not None and not (
            isinstance(output, str) and isinstance(parsed(output), str)
        ):
            trace = None
        made = _calls_in_output(output, trace) or _traced_calls(output, [], trace)
        table = [[fits(want, got) for got in made] for want in wanted]
        matched = in_order(table) if ordered else in_any_order(table)
        extras_count = not (allow_extra and wanted)
        out_of = max(len(wanted), len(made)) if extras_count else len(wanted)
        if len(matched) == out_of:
            return Score(1.0)
        missing = [want for place, want in enumerate(wanted) if place not in matched]
        unmatched = {place: got for place, got in enumerate(made) if place not in matched.values()}
        reason, cause = _faults(missing, unmatched, made, fits, arguments, extras_count=extras_count)
        return Score(len(matched) / out_of, reason, {"cause": cause})

    settings = {"arguments": arguments, "ordered": ordered, "allow_extra": allow_extra}
    return ReadyScorer("tool_calls", score, options, settings=settings, read_expected=calls_expected)


def forbidden_tools(*tools: str | Sequence[str], **options: Unpack[ReadyOptions]) -> Scorer:
    """1 if the task calls none of these tools. A name may hold wildcards, as "delete_*" does.

    The calls are those in the output and those in the trace, or a transcript's. `on=` narrows only the
    output.
    """
    groups = [[given] if isinstance(given, str) else given for given in tools]
    patterns = [name for group in groups for name in group]
    if not patterns or not all(isinstance(name, str) and name for name in patterns):
        raise UsageError(f'forbidden_tools takes names, as in forbidden_tools("refund"), not {show(tools)}.')

    def score(output: Any, trace: "TaskTrace | None" = None, input: Any = None) -> Score:
        if isinstance(input, LoggedInput):
            output = input
        made = _calls_in_output(output, trace)
        # A final reply may hold only the last of the calls.
        for calls in (made, _traced_calls(output, made, trace)):
            for place, call in enumerate(calls, 1):
                if any(fnmatchcase(call.name, pattern) for pattern in patterns):
                    # A transcript's reasons quote nothing of the conversation.
                    shown = call.name if isinstance(output, LoggedInput) else call
                    reason = f"call {place} of {len(calls)} is {shown}, which is forbidden"
                    return Score(0.0, reason, {"cause": f"called {call.name}"})
        return Score(1.0)

    return ReadyScorer("forbidden_tools", score, options, settings={"tools": patterns}, quick=False)


def _traced_calls(output: Any, made: list[ReadToolCall], trace: "TaskTrace | None") -> list[ReadToolCall]:
    """If the trace could not see the calls, that is an error, unless the output has accounted for them."""
    if trace is None or isinstance(output, LoggedInput):
        return []
    # A conversation's own list comes from the trace, and so says no more than that does.
    has_list = "tool_calls" in (values.fields_of(output) or ()) and values.answer_in(output) is output
    if trace.may_have_unseen_calls and not trace.saw_calls and (made or has_list or isinstance(output, list)):
        return []
    return [ReadToolCall(call.name, call.arguments) for call in trace.tool_calls]


def _calls_in_output(output: Any, trace: "TaskTrace | None") -> list[ReadToolCall]:
    """An output that is not understood holds none, if the trace can speak in its place."""
    try:
        return calls_made(output)
    except UnknownShape:
        if trace is None or not trace.saw_calls:
            raise
        return []


def _wrong_arguments(want: ReadToolCall, got: ReadToolCall, mode: str) -> list[str]:
    """How the arguments differ, one phrase for each. Empty if they fit."""
    if want.arguments is None or mode == "ignore":
        return []
    given = {} if got.arguments is None else got.arguments
    wanted_fields, given_fields = values.fields_of(want.arguments), values.fields_of(given)
    if wanted_fields is None or given_fields is None:
        return [] if same(given, want.arguments) else [f"expected {show(want.arguments)}, got {show(given)}"]
    phrases = []
    compared = wanted_fields if mode == "subset" else wanted_fields | given_fields
    for name in compared:
        right, found = wanted_fields.get(name, ABSENT), given_fields.get(name, ABSENT)
        if right is ABSENT:
            phrases.append(f"expected no {name}, got {show(found)}")
        elif found is ABSENT or not same(found, right):
            phrases.append(f"expected {name} {show(right)}, got {'none' if found is ABSENT else show(found)}")
    return phrases


def _faults(
    missing: list[ReadToolCall],
    unmatched: dict[int, ReadToolCall],
    made: list[ReadToolCall],
    fits: Callable[[ReadToolCall, ReadToolCall], bool],
    mode: str,
    *,
    extras_count: bool,
) -> tuple[str, str]:
    """The reason and the cause, which name only the calls that are wrong."""
    reasons, causes, never_called = [], [], []
    for want in missing:
        namesakes = [place for place, got in unmatched.items() if got.name == want.name]
        if not namesakes:
            never_called.append(want)
            continue
        place = min(namesakes, key=lambda place: len(_wrong_arguments(want, made[place], mode)))
        got = unmatched.pop(place)
        if fits(want, got):
            reasons.append(f"expected {want.name} at another point, got it as call {place + 1}")
            causes.append(f"{want.name} out of order")
        else:
            phrases = _wrong_arguments(want, got, mode)
            reasons.append(f"call {place + 1}, {want.name}: {', '.join(phrases[:4])}")
            causes.append(f"wrong arguments for {want.name}")
    extra = list(unmatched.values()) if extras_count else []
    if never_called or extra:
        nothing_expected = "no other call" if len(extra) < len(made) else "no tool call"
        nothing_got = "no such call" if made else "no tool call"
        for texts, describe in ((reasons, str), (causes, lambda call: call.name)):
            expected_part = ", ".join(map(describe, never_called[:4])) or nothing_expected
            got_part = ", ".join(map(describe, extra[:4])) or nothing_got
            texts.append(f"expected {expected_part}, got {got_part}")
    return "; ".join(reasons[:6]), listing(dict.fromkeys(causes), 4)
