"""Scorers for a coding agent's transcript. Their reasons quote nothing of the conversation."""

import re
from collections import Counter
from typing import TYPE_CHECKING, Any, Unpack

from mcp_evals.core import limits
from mcp_evals.core.errors import ScorerError, UsageError
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions, built_in
from mcp_evals.core.text import plural
from mcp_evals.core.usage import format_cost

if TYPE_CHECKING:
    from mcp_evals.transcripts.thread import ToolCall
    from mcp_evals.transcripts.transcript import Transcript

_EDITING_TOOLS = ("Edit", "MultiEdit", "Write", "NotebookEdit", "apply_patch")
_PATCHED = re.compile(r"^\*\*\* (?:Add|Update|Delete) File: (.+)", re.MULTILINE)
_PROSE = (".md", ".txt", ".rst")
# A test runner at the start of a command, after any wrappers.
_TESTS = (
    r"""(?:^|[;&|(\n"'`]|-l?c )\s*"""
    r"(?:(?:\w+=\S*|timeout \S+|time|npx|bunx|bundle exec|(?:uv|poetry|pdm|hatch|pipenv) run(?: --\S+)*"
    r"|\S*python[\d.]*(?: -m)?) +)*(?:\S*/)?"
    r"(?:pytest|unittest|tox|nox|jest|vitest|mocha|rspec|phpunit|ctest|(?:npm|pnpm|yarn|bun)(?: run)? test"
    r"|(?:go|cargo|dotnet|mvn|gradlew?|swift|mix|deno|make|just|playwright|\w+\.py) (?:test|nextest)"
    r"|make check|(?:run_)?test\w*\.(?:sh|py))\b"
)
_NOTHING_SAID = Score(None, "the log holds no conversation")


def as_transcript(given: Any) -> "Transcript":
    if not hasattr(given, "descendants"):
        raise ScorerError(
            f"It needs a Transcript as the input, not {type(given).__name__}. "
            "Use data=Dataset.from_transcripts()."
        )
    transcript: Transcript = given
    return transcript


def _edits(call: "ToolCall") -> bool:
    return not call.is_error and (call.name in _EDITING_TOOLS or "*** Begin Patch" in call.target)


def ended_with_answer(**options: Unpack[ScorerOptions]) -> Scorer:
    """It ends with a reply in words, and not with a call, an error, an interrupt or a prompt."""

    def score(input: Any) -> Score:
        said = [
            m
            for m in as_transcript(input).messages
            if m.is_turn or m.tool_calls or m.kind in ("reply", "error", "interrupt", "delegation")
        ]
        if not said:
            return _NOTHING_SAID
        last = said[-1]
        if last.kind == "reply" and not last.tool_calls and last.text:
            return Score(1.0)
        endings = {"error": "an API error", "interrupt": "an interrupt", "reply": "an empty reply"}
        return Score(
            0.0,
            "it ends with "
            f"{'a tool call' if last.tool_calls else endings.get(last.kind, 'an unanswered prompt')}",
        )

    return built_in("ended_with_answer", score, options, quick=False)


def tool_success_rate(**options: Unpack[ScorerOptions]) -> Scorer:
    """The share of tool calls, subagents' too, that gave no error. It passes at 0.9."""

    def score(input: Any) -> Score:
        total = as_transcript(input).total
        if not total.tool_calls:
            return Score(None, "no tool was called")
        return Score(
            1 - total.tool_errors / total.tool_calls,
            f"{total.tool_errors} of {total.tool_calls} tool calls failed",
        )

    return built_in("tool_success_rate", score, options, threshold=0.9, quick=False)


def turn_budget(turns: int = 20, **options: Unpack[ScorerOptions]) -> Scorer:
    """A person had to prompt at most this many times."""
    limits.check_count("turns", turns, 1_000_000)

    def score(input: Any) -> Score:
        taken = as_transcript(input).stats.turns
        return (
            Score(taken <= turns, f"{taken} turns, with a budget of {turns}")
            if taken
            else Score(None, "no person prompted it")
        )

    return built_in("turn_budget", score, options, quick=False)


def cost_budget(usd: float = 10.0, **options: Unpack[ScorerOptions]) -> Scorer:
    """It cost at most this much at list prices, subagents included. Skipped if the cost is unknown."""
    if not isinstance(usd, int | float) or not usd >= 0:
        raise UsageError(f"cost_budget takes dollars, 0 or more, not {usd!r}.")

    def score(input: Any) -> Score:
        total = as_transcript(input).total
        if total.cost is None or not total.models:
            return Score(None, "its model has no known price") if total.models else _NOTHING_SAID
        spent = f"{'at least ' * total.cost_is_lower_bound}{format_cost(total.cost)}"
        return Score(
            total.cost <= usd,
            f"it cost {spent}, with a budget of {format_cost(usd)}",
            {"cause": "over its budget"},
        )

    return built_in("cost_budget", score, options, quick=False)


def no_repeated_calls(most: int = 2, **options: Unpack[ScorerOptions]) -> Scorer:
    """No call is made more than `most` times with one input, unless an edit or prompt comes between."""
    limits.check_count("most", most, 1_000_000)

    def score(input: Any) -> Score:
        seen: Counter[int] = Counter()
        worst = (0, "")
        for message in as_transcript(input).messages:
            if message.is_turn:
                seen.clear()
            for call in message.tool_calls:
                times = seen[call.fingerprint] + 1
                if _edits(call):
                    seen.clear()
                seen[call.fingerprint], worst = times, max(worst, (times, call.name))
        if not worst[0]:
            return Score(None, "no tool was called")
        return (
            Score(1.0)
            if worst[0] <= most
            else Score(0.0, f"{worst[1]} was called {worst[0]} times with the same input")
        )

    return built_in("no_repeated_calls", score, options, quick=False)


def tests_after_edits(pattern: str = _TESTS, **options: Unpack[ScorerOptions]) -> Scorer:
    """A command that matches `pattern`, by default a usual test runner, follows the last edit to code."""
    runs_tests = re.compile(pattern).search

    def changes_code(call: "ToolCall") -> bool:
        return _edits(call) and not all(
            file.strip().endswith(_PROSE) for file in _PATCHED.findall(call.target) or [call.target]
        )

    def score(input: Any) -> Score:
        transcript = as_transcript(input)
        calls = sorted(
            (call for one in (transcript, *transcript.descendants()) for call in one.tool_calls),
            key=lambda call: call._time,
        )
        if not any(map(changes_code, calls)):
            return Score(None, "no code was edited")
        untested = 0
        for call in reversed(calls):
            if not _edits(call) and call.name not in ("Read", "Grep", "Glob") and runs_tests(call.target):
                break
            untested += changes_code(call)
        return (
            Score(
                0.0,
                f"{plural(untested, 'edit')} with no test run afterwards",
                {"cause": "no test run after the last edit"},
            )
            if untested
            else Score(1.0)
        )

    return built_in("tests_after_edits", score, options, quick=False)
