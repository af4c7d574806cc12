"""Scoring the tools that a model chose to call."""

import re
from collections.abc import Callable, Sequence, Set
from fnmatch import fnmatchcase
from typing import Any, Literal, Unpack

from mcp_evals.calls.agent_replies import UnknownShape, calls_made
from mcp_evals.calls.messages import TracedToolCall, is_answer_tool
from mcp_evals.calls.output_calls import (
    ARGUMENT_KEYS,
    BOOKKEEPING_KEYS,
    NAME_KEYS,
    WRAPPING_KEYS,
    as_call,
    shown_call,
)
from mcp_evals.calls.task_trace import TaskTrace, calls_and_answers, check_spans_were_read, lacks_arguments
from mcp_evals.core.case import ABSENT
from mcp_evals.core.context import current_run
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.value_reading import parsed
from mcp_evals.scorers import values
from mcp_evals.scorers.cells import items_in_text, parsed_cell
from mcp_evals.scorers.equality import same
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.text import listing, show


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

    def fits(want: TracedToolCall, got: TracedToolCall) -> bool:
        return want.name == got.name and not _wrong_arguments(want, got, arguments)

    def score(output: Any, expected: Any, trace: TaskTrace | None = None) -> Score:
        wanted = calls_expected(expected)
        # A part that on= picks speaks for itself, but mere text cannot show that no tool was called.
        if options.get("on") is not None and not (
            isinstance(output, str) and isinstance(parsed(output), str)
        ):
            trace = None
        named = [want.name for want in wanted]
        made = without_answers(calls_in_output(output, trace), named)
        if not made:
            made = without_answers(traced_calls(output, [], trace), named)
            compared = [want.name for want in wanted if want.arguments and values.fields_of(want.arguments)]
            hidden = [got.name for got in made if lacks_arguments(got) and got.name in compared]
            if hidden and arguments != "ignore":
                raise ScorerError(
                    f"The span of {hidden[0]} does not name its arguments. Have its library record content, "
                    'or pass arguments="ignore".'
                )
        table = [[fits(want, got) for got in made] for want in wanted]
        matched = _in_order(table) if ordered else in_any_order(table)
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

    def score(output: Any, trace: TaskTrace | None = None, input: Any = None) -> Score:
        if isinstance(input, LoggedInput):
            output = input
        made = calls_in_output(output, trace)
        # A final reply may hold only the last of the calls.
        for found in (made, _calls_seen(output, made, trace)):
            calls = without_answers(found, patterns)
            for place, call in enumerate(calls, 1):
                if any(fnmatchcase(call.name, pattern) for pattern in patterns):
                    # A transcript's reasons quote nothing of the conversation.
                    shown = call.name if isinstance(output, LoggedInput) else shown_call(call)
                    reason = f"call {place} of {len(calls)} is {shown}, which is forbidden"
                    return Score(0.0, reason, {"cause": f"called {call.name}"})
        # A forbidden call that was seen fails the case, whatever else could not be read.
        _check_none_is_hidden(output, made, trace)
        return Score(1.0)

    return ReadyScorer("forbidden_tools", score, options, settings={"tools": patterns}, quick=False)


def traced_calls(output: Any, made: list[TracedToolCall], trace: TaskTrace | None) -> list[TracedToolCall]:
    """If the trace could not see the calls, that is an error, unless the output has accounted for them."""
    _check_none_is_hidden(output, made, trace)
    return _calls_seen(output, made, trace)


def _check_none_is_hidden(output: Any, made: list[TracedToolCall], trace: TaskTrace | None) -> None:
    if trace is not None and not isinstance(output, LoggedInput):
        is_listed = bool(made) or _has_list_of_calls(output)
        check_spans_were_read(trace, output_lists_calls=is_listed)
        if trace.may_have_unseen_calls and trace.saw_calls and not is_listed and (run := current_run()):
            run.warn(
                "The task may have called a model unseen, as in a child process. Tool checks cover only the "
                "calls that were seen. Have it return the others in its output."
            )


def _calls_seen(output: Any, made: list[TracedToolCall], trace: TaskTrace | None) -> list[TracedToolCall]:
    if trace is None or isinstance(output, LoggedInput):
        return []
    if trace.may_have_unseen_calls and not trace.saw_calls and (made or _has_list_of_calls(output)):
        return []
    return calls_and_answers(trace, len(made))


def _has_list_of_calls(output: Any) -> bool:
    # A conversation's own list comes from the trace, and so says no more than that does.
    if "tool_calls" in (values.fields_of(output) or ()) and values.answer_in(output) is output:
        return True
    # A list of blocks is one reply, and says nothing of the steps before it.
    return isinstance(output, list) and all("role" in (values.fields_of(item) or ()) for item in output)


def without_answers(calls: list[TracedToolCall], named: list[str]) -> list[TracedToolCall]:
    """An answer that is given through a tool counts as a call only for a check that names that tool."""
    return [call for call in calls if call.name in named or not is_answer_tool(call.name)]


def calls_in_output(output: Any, trace: TaskTrace | None) -> list[TracedToolCall]:
    """An output that is not understood holds none, if the trace can speak in its place."""
    try:
        return calls_made(output)
    except UnknownShape:
        if trace is None or not trace.saw_calls:
            raise
        return []


def _wrong_arguments(want: TracedToolCall, got: TracedToolCall, mode: str) -> list[str]:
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
    missing: list[TracedToolCall],
    unmatched: dict[int, TracedToolCall],
    made: list[TracedToolCall],
    fits: Callable[[TracedToolCall, TracedToolCall], bool],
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
        for texts, describe in ((reasons, shown_call), (causes, lambda call: call.name)):
            expected_part = ", ".join(map(describe, never_called[:4])) or nothing_expected
            got_part = ", ".join(map(describe, extra[:4])) or nothing_got
            texts.append(f"expected {expected_part}, got {got_part}")
    return "; ".join(reasons[:6]), listing(dict.fromkeys(causes), 4)


def calls_expected(expected: Any) -> list[TracedToolCall]:
    """Names, or calls with their arguments. A key that is not understood is an error, not a looser check."""
    if expected is not None and values.is_missing(expected):
        raise values.missing_expected(expected)
    listed = values.simplified(parsed_cell(expected))
    if listed is None:
        return []
    if isinstance(listed, str):
        listed = items_in_text(listed)
    items = listed if isinstance(listed, list | Set) else [listed]
    return [call for item in items for call in _expected(item)]


def _expected(item: Any) -> list[TracedToolCall]:
    name = values.simplified(item)
    if isinstance(name, str):
        if re.search(r"[(){}]", name):
            raise _bad_expectation(f"{show(name)} is not a tool's name")
        return [TracedToolCall(name.strip(), None)] if name.strip() else []
    if isinstance(name, list):
        return [call for inner in name for call in _expected(inner)]
    fields = {key: part for key, part in (values.fields_of(item) or {}).items() if part is not None}
    wrapped = next((fields[key] for key in WRAPPING_KEYS if isinstance(fields.get(key), dict)), None)
    if not fields:
        raise _bad_expectation(f"{show(item)} names no tool")
    if "role" in fields or not (wrapped or fields.keys() & set(NAME_KEYS)):
        try:
            return calls_made(item)
        except UnknownShape:
            raise _bad_expectation(f"{show(item)} names no tool") from None
    if wrapped:
        fields = {key: part for key, part in fields.items() if part is not wrapped} | wrapped
    unknown = fields.keys() - {*NAME_KEYS, *ARGUMENT_KEYS, *BOOKKEEPING_KEYS}
    # An SDK's own object has further fields, and nobody wrote those as a check.
    if unknown and isinstance(item, dict):
        raise _bad_expectation(f"the key {listing(sorted(map(str, unknown)), 3)} would not be checked")
    if len(fields.keys() & set(ARGUMENT_KEYS)) > 1 or (call := as_call(fields, "function_call")) is None:
        raise _bad_expectation(f"{show(item)} is not one name with one set of arguments")
    return [TracedToolCall(call.name, parsed_cell(call.arguments))]


def _bad_expectation(problem: str) -> ScorerError:
    return ScorerError(
        f'expected must list tools, as ["search"] or [{{"name": ..., "arguments": ...}}], and {problem}.'
    )


def _in_order(table: list[list[bool]]) -> dict[int, int]:
    """The longest common subsequence, as the column that each matched row has.

    `table[want][got]` says whether an expected call and one that was made fit.
    """
    rows, columns = len(table), len(table[0]) if table else 0
    longest = [[0] * (columns + 1) for _ in range(rows + 1)]
    for want in reversed(range(rows)):
        for got in reversed(range(columns)):
            with_both = longest[want + 1][got + 1] + table[want][got]
            longest[want][got] = max(with_both, longest[want + 1][got], longest[want][got + 1])
    matched: dict[int, int] = {}
    want = got = 0
    while want < rows and got < columns:
        if table[want][got]:
            matched[want] = got
            want, got = want + 1, got + 1
        elif longest[want][got + 1] >= longest[want + 1][got]:
            got += 1
        else:
            want += 1
    return matched


def in_any_order(table: list[list[bool]]) -> dict[int, int]:
    """A maximum matching, so that a loose expectation never takes the item that a strict one needs."""
    owners: dict[int, int] = {}

    def place(want: int, tried: set[int]) -> bool:
        fitting = [got for got, fit in enumerate(table[want]) if fit]
        for got in sorted(fitting, key=owners.__contains__):
            if got not in tried:
                tried.add(got)
                if got not in owners or place(owners[got], tried):
                    owners[got] = want
                    return True
        return False

    for want in range(len(table)):
        place(want, set())
    return {want: got for got, want in owners.items()}
