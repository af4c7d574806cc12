"""Checks of how an agent worked, on a transcript or on the task's trace.

Their reasons quote nothing of the conversation.
"""

import re
from collections import Counter
from typing import TYPE_CHECKING, Any, Unpack

from mcp_evals.calls.agent_replies import Reading, holds_messages, words_in
from mcp_evals.calls.framework_results import FRAMEWORKS, package_of
from mcp_evals.calls.messages import is_answer_tool
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.scorers import values
from mcp_evals.scorers.conduct import as_transcript, measured, transcript_among
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support import limits
from mcp_evals.support.storable import canonical
from mcp_evals.support.text import listing, plural

if TYPE_CHECKING:
    from mcp_evals.calls.task_trace import TaskTrace
    from mcp_evals.transcripts.thread import LoggedToolCall
    from mcp_evals.transcripts.transcript import Transcript

_EDITING_TOOLS = ("Edit", "MultiEdit", "Write", "NotebookEdit", "apply_patch")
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
_NO_TOOL = "no tool was called"
_ENDINGS = {"error": "an API error", "interrupt": "an interrupt", "reply": "an empty reply"}


def ended_with_answer(**options: Unpack[ReadyOptions]) -> Scorer:
    """1 if the agent ends with a reply in words, and not with a call, an error, an interrupt or a prompt."""

    def score(input: Any, output: Any = None, trace: "TaskTrace | None" = None) -> Score:
        if (transcript := transcript_among(input, output)) is not None:
            return _transcript_ending(transcript)
        answer = values.answer_in(output)
        if values.is_missing(answer) or (isinstance(answer, str) and not answer.strip()):
            return Score(0.0, "it ends with an empty reply")
        if type(answer) is tuple:
            answer = next(filter(holds_messages, answer), answer)
        if holds_messages(answer):
            return _reply_ending(Reading(answer))
        if package_of(answer) in (*FRAMEWORKS, "botocore") and not isinstance(answer, str | dict):
            raise values.not_understood(answer)
        calls = trace.model_calls if trace is not None and trace.saw_calls else []
        asked = calls[-1].output.get("tool_calls") if calls and isinstance(calls[-1].output, dict) else None
        # A framework may have the model give its answer through a tool, of any name if it is structured.
        name = asked[-1]["name"] if asked and isinstance(answer, str) else None
        if name and trace and any(call.name == name for call in trace.tool_calls):
            return Score(0.0, f"it ends with a tool call, to {name}")
        return Score(1.0)

    return ReadyScorer("ended_with_answer", score, options, settings={}, quick=False)


def _reply_ending(reply: Reading) -> Score:
    last = [message for message in reply.messages if message.role == "assistant"][-1:]
    calls = [call for message in last for call in message.calls]
    if any(is_answer_tool(call.name) for call in calls):
        return Score(1.0)
    # Words beside a call that has no result yet only announce it.
    if calls and (not words_in(last).strip() or (last[0].as_given and calls[-1].result is None)):
        return Score(0.0, f"it ends with a tool call, to {calls[-1].name}")
    return Score(1.0) if words_in(last).strip() else Score(0.0, "it ends with an empty reply")


def _transcript_ending(transcript: "Transcript") -> Score:
    said = [
        message
        for message in transcript.messages
        if message.is_turn or message.tool_calls or message.kind in (*_ENDINGS, "delegation")
    ]
    if not said:
        return Score(None, "the log holds no conversation")
    last = said[-1]
    # Claude Code gives a structured answer through this tool.
    if any(call.name == "StructuredOutput" and not call.is_error for call in last.tool_calls):
        return Score(1.0)
    if last.tool_calls:
        return Score(0.0, "it ends with a tool call")
    if last.kind == "reply" and last.text:
        return Score(1.0)
    return Score(0.0, f"it ends with {_ENDINGS.get(last.kind, 'an unanswered prompt')}")


def tool_success_rate(**options: Unpack[ReadyOptions]) -> Scorer:
    """The share of tool calls, subagents' too, that gave no error. It passes at 0.9."""

    def score(input: Any, output: Any = None, trace: "TaskTrace | None" = None) -> Score:
        if (transcript := transcript_among(input, output)) is not None:
            made, failed, named = transcript.total.tool_calls, transcript.total.tool_errors, ""
        else:
            seen = measured(trace, input)
            calls = seen.tool_calls
            has_results = any(call.is_error or call.result is not None for call in calls)
            if calls and not has_results and not any(span.kind == "tool" for span in seen.spans):
                return Score(None, "no tool's result was seen")
            names = [call.name for call in calls if call.is_error]
            made, failed = len(calls), len(names)
            named = f": {listing(dict.fromkeys(names), 4)}" if names else ""
        if not made:
            return Score(None, _NO_TOOL)
        return Score(1 - failed / made, f"{failed} of {made} tool calls failed{named}")

    return ReadyScorer("tool_success_rate", score, options, settings={}, threshold=0.9, quick=False)


def no_repeated_calls(most: int = 2, **options: Unpack[ReadyOptions]) -> Scorer:
    """1 if no call is made more than `most` times with one input.

    In a transcript, an edit or a prompt starts the count again.
    """
    limits.check_count("most", most, 1_000_000)

    def score(input: Any, output: Any = None, trace: "TaskTrace | None" = None) -> Score:
        if (transcript := transcript_among(input, output)) is not None:
            times, name = _most_repeated(transcript)
        else:
            calls = measured(trace, input).tool_calls
            seen = Counter((call.name, canonical(call.arguments)) for call in calls)
            times, name = max(((times, call[0]) for call, times in seen.items()), default=(0, ""))
        if not times:
            return Score(None, _NO_TOOL)
        if times <= most:
            return Score(1.0)
        return Score(0.0, f"{name} was called {times} times with the same input")

    return ReadyScorer("no_repeated_calls", score, options, settings={"most": most}, quick=False)


def _most_repeated(transcript: "Transcript") -> tuple[int, str]:
    seen: Counter[int] = Counter()
    worst = (0, "")
    for message in transcript.messages:
        if message.is_turn:
            seen.clear()
        for call in message.tool_calls:
            times = seen[call.fingerprint] + 1
            if _edits(call):
                seen.clear()
            seen[call.fingerprint] = times
            worst = max(worst, (times, call.name))
    return worst


def tests_after_edits(pattern: str = _TESTS, **options: Unpack[ReadyOptions]) -> Scorer:
    """1 if a command that matches `pattern`, by default a usual test runner, follows the last edit to code.

    It reads a coding agent's transcript.
    """
    runs_tests = re.compile(pattern).search

    def score(input: Any, output: Any = None) -> Score:
        transcript = as_transcript(input, output)
        calls = sorted(
            (call for one in (transcript, *transcript.descendants()) for call in one.tool_calls),
            key=lambda call: call._time,
        )
        if not any(map(_changes_code, calls)):
            return Score(None, "no code was edited")
        untested = 0
        for call in reversed(calls):
            if (
                not _edits(call)
                and call.name not in ("Read", "Grep", "Glob")
                and runs_tests(call.target)
                and call.ran
            ):
                break
            untested += _changes_code(call)
        if not untested:
            return Score(1.0)
        reason = f"{plural(untested, 'edit')} with no test run afterwards"
        return Score(0.0, reason, {"cause": "no test run after the last edit"})

    own_pattern = {"pattern": pattern if pattern != _TESTS else None}
    return ReadyScorer(
        "tests_after_edits", score, options, settings={}, later_settings=own_pattern, quick=False
    )


def _edits(call: "LoggedToolCall") -> bool:
    return not call.is_error and (call.name in _EDITING_TOOLS or bool(call.edited_files))


def _changes_code(call: "LoggedToolCall") -> bool:
    return _edits(call) and not all(file.endswith(_PROSE) for file in call.edited_files or [call.target])
