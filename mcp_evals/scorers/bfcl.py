"""Scoring tool calls against BFCL's answers, which allow several values for each argument."""

import re
from typing import Any, Unpack

from mcp_evals.calls.messages import TracedToolCall
from mcp_evals.calls.output_calls import shown_call
from mcp_evals.calls.task_trace import TaskTrace
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.scorers.cells import parsed_cell
from mcp_evals.scorers.equality import same
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.scorers.tools import calls_in_output, in_any_order, traced_calls, without_answers
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import listing, show


def possible_calls(**options: Unpack[ReadyOptions]) -> Scorer:
    """The task makes the calls in `expected`, which is [{tool: {argument: [allowed values]}}] as in BFCL.

    An argument that allows "" may be left out. The score is as that of `tool_calls`.
    """

    def score(output: Any, expected: Any, trace: TaskTrace | None = None) -> Score:
        wanted = _calls_allowed(expected)
        made = without_answers(calls_in_output(output, trace) or traced_calls(output, [], trace), [])
        matched = in_any_order([[_fits(got, want) for got in made] for want in wanted])
        if len(matched) == (out_of := max(len(wanted), len(made))):
            return Score(1.0)
        missing = [shown_call(want) for place, want in enumerate(wanted) if place not in matched]
        extra = [shown_call(got) for place, got in enumerate(made) if place not in matched.values()]
        reason = f"expected {listing(missing or ['no other call'], 4)}, got {listing(extra or ['none'], 4)}"
        return Score(len(matched) / out_of, reason)

    return ReadyScorer("possible_calls", score, options, settings={}, read_expected=_calls_allowed)


def _calls_allowed(expected: Any) -> list[TracedToolCall]:
    listed = parsed_cell(expected)
    items = listed if isinstance(listed, list) else [listed]
    if not all(isinstance(item, dict) and all(map(_lists_values, item.values())) for item in items):
        raise ScorerError(f"expected must be [{{tool: {{argument: [allowed values]}}}}], not {show(listed)}.")
    return [TracedToolCall(name, arguments) for item in items for name, arguments in item.items()]


def _lists_values(arguments: Any) -> bool:
    return isinstance(arguments, dict) and all(isinstance(values, list) for values in arguments.values())


def _fits(got: TracedToolCall, want: TracedToolCall) -> bool:
    # Providers allow no dot in a tool's name.
    is_named = got.name in (want.name, want.name.replace(".", "_"))
    return is_named and _is_allowed(got.arguments or {}, want.arguments)


def _is_allowed(found: Any, allowed: Any) -> bool:
    if _lists_values(allowed) and isinstance(found, dict):
        return found.keys() <= allowed.keys() and all(
            any(_is_allowed(found.get(name, ""), value) for value in values)
            for name, values in allowed.items()
        )
    if isinstance(allowed, list) and isinstance(found, list):
        return len(found) == len(allowed) and all(map(_is_allowed, found, allowed))
    # BFCL compares text without its capitals, spaces and these marks.
    return same(found, allowed, lambda text: re.sub(r"[ ,./\-_*^]", "", text).lower())
