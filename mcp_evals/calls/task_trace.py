"""What a scorer's `trace` parameter gets: the calls that the task made in one trial."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

from mcp_evals.calls.messages import (
    ToolResult,
    TracedToolCall,
    after_last_reply,
    is_answer_tool,
    results_in,
    text_of,
)
from mcp_evals.calls.span_reading import REMOTE_AGENT
from mcp_evals.core.trial_spans import MOST_CALLS, MOST_SPANS, SpanRecord, with_whole_inputs
from mcp_evals.core.usage import Usage
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.redaction import REDACTED
from mcp_evals.support.storable import encode
from mcp_evals.support.text import as_text, plural, shorten

# How much of one value `str(trace)` shows.
_SHOWN_CHARACTERS = 4000
# How the ReAct agents of LangChain, LlamaIndex, CrewAI and DSPy have a model ask for a tool in its text.
_CALL_IN_TEXT = re.compile(
    r'^Action: *\S.*\nAction Input:|"action": *"(?!Final Answer)[^"]+",\s*"action_input"'
    r'|(?:## next_tool_name ## \]\]\s*|"next_tool_name": *")(?!finish\b)\w|<tool_call>'
    r'|(?:## tool_calls ## \]\]|"tool_calls":)[\s\S]{0,2000}?"name": *"(?!submit")',
    re.MULTILINE,
)
# With these words DSPy's ReAct asks for the answer through a tool. Any other tool of that name is the user's.
_SUBMITTING = "When the final answer is ready, call `submit`"
# A CodeAgent of smolagents ends with this call, so it has a span wherever the code's other calls do.
_ANSWER_IN_CODE = re.compile(r"^ *final_answer\(", re.MULTILINE)


@dataclass
class TracedModelCall:
    """One request to a model. If it was `replayed`, the figures are those of the original call."""

    model: str
    # The messages that were sent, in the provider's format.
    input: Any
    # The text, or with tool calls {"content", "tool_calls"}.
    output: Any
    input_tokens: int | None
    output_tokens: int | None
    cost_usd: float | None
    duration_s: float | None
    replayed: bool = False
    error: str | None = None


@dataclass
class TracedSpan:
    """One timed step. `kind` is "model", "tool" or "span"."""

    name: str
    kind: str
    input: Any
    output: Any
    duration_s: float
    error: str | None
    attributes: dict[str, Any]
    id: str
    parent_id: str | None

    def __getitem__(self, field: str) -> Any:
        """So that it can be read like the spans in a run's JSON."""
        return vars(self)[field]


class TaskTrace:
    """The task's own calls to models and tools, never a judge's or a simulated user's.

    A figure that is unknown is None. A list that would be incomplete raises an error when it is read.
    """

    def __init__(
        self,
        spans: Iterable[SpanRecord] = (),
        usage: Iterable[Usage] = (),
        duration_s: float | None = None,
        *,
        from_history: bool = False,
    ) -> None:
        """The arguments are a trial's, as they are stored. `from_history` is true in a rescore."""
        self._stored = [
            cast(SpanRecord, {key: value for key, value in span.items() if value is not None})
            for span in spans
        ]
        self._usage = [entry for entry in usage if entry.role == "task"]
        self._measured_s = duration_s
        self._from_history = from_history

    @cached_property
    def _spans(self) -> list[SpanRecord]:
        own = [span for span in with_whole_inputs(self._stored) if "role" not in span]
        by_id = {span["id"]: span for span in own}
        # The span that counts a call may lack the messages that another library's span of it has.
        for span in own:
            if (counted := by_id.get(span.get("same_call_as", ""))) is not None:
                messages = {"input": span.pop("input", None), "output": span.pop("output", None)}
                if "output" not in counted:
                    counted["input"], counted["output"] = messages["input"], messages["output"]
                    counted.pop("unread", None)
        return sorted(own, key=lambda span: span["started_at"])

    @property
    def saw_calls(self) -> bool:
        """Whether any call to a model or a tool was seen. If not, empty lists may only mean "not visible"."""
        calls = [span for span in self._spans if span["kind"] != "span"]
        if any(entry.unseen for entry in self._usage):
            # An embedding says nothing of the tools that a model which we did not see may have called.
            return not all(span["name"].startswith("embeddings") for span in calls)
        return bool(calls)

    @property
    def may_have_unseen_calls(self) -> bool:
        """Whether the task did something, such as start a program, that may have called a model unseen."""
        # A cost that was only reported says that calls were made, and not what they were.
        was_charged = any(entry.calls or entry.cached_calls for entry in self._usage)
        return any(entry.unseen for entry in self._usage) or (was_charged and not self.saw_calls)

    @cached_property
    def spans(self) -> list[TracedSpan]:
        """Every step, in the order in which they began."""
        self._check_no_call_was_dropped()
        if any(span.get("dropped_spans") for span in self._stored):
            raise ScorerError(f"The task made over {MOST_SPANS:,} spans, and the rest were not kept.")
        return [_as_span(span) for span in self._spans]

    @cached_property
    def model_calls(self) -> list[TracedModelCall]:
        """The requests that a model answered, in order. Refused ones, such as a 429, are only in `spans`."""
        self._check_calls_are_known()
        models = [span for span in self._spans if span["kind"] == "model"]
        return [_as_model_call(span) for span in models if "output" in span or "error" not in span]

    @cached_property
    def tool_calls(self) -> list[TracedToolCall]:
        """The tools that a model asked for and the wrapped tools that ran, in order and each once."""
        check_spans_were_read(self)
        return [call for call in calls_and_answers(self) if not is_answer_tool(call.name)]

    @cached_property
    def _seen_tool_calls(self) -> list[TracedToolCall]:
        self._check_calls_are_known()
        calls = _ToolCalls(self._spans).found
        hidden = any(span["kind"] == "model" and span.get("output") == REDACTED for span in self._spans)
        if hidden or any(call.arguments == REDACTED for call in calls):
            raise ScorerError("init(redact=True) keeps tool calls out of the trace. Leave it off in evals.")
        if self._from_history and REDACTED in encode([vars(call) for call in calls]):
            raise ScorerError("A key was redacted from the stored tool calls, so they differ. Run afresh.")
        return calls

    @property
    def tokens(self) -> int | None:
        """Input and output tokens, those of replayed calls included."""
        if any(entry.unseen or entry.uncounted_calls for entry in self._usage):
            return None
        return sum(entry.input_tokens + entry.output_tokens + entry.saved_tokens for entry in self._usage)

    @property
    def cost_usd(self) -> float | None:
        """What the calls cost, those that were replayed included."""
        if any(entry.unpriced_calls or entry.unpriced_cached_calls for entry in self._usage):
            return None
        return sum((entry.cost_usd + entry.saved_usd for entry in self._usage), 0.0)

    @property
    def duration_s(self) -> float | None:
        """How long the task took, with the time that its replayed calls took when they were really made."""
        intervals = []
        for original in (span["original"] for span in self._spans if "original" in span):
            if original["started_at"] is None or original["duration_s"] is None:
                return None
            intervals.append((original["started_at"], original["started_at"] + original["duration_s"]))
        return None if self._measured_s is None else self._measured_s + _time_covered(intervals)

    def _check_calls_are_known(self) -> None:
        self._check_no_call_was_dropped()
        if self.may_have_unseen_calls and not self.saw_calls:
            raise ScorerError(
                "The task's calls are unknown: it ran another program or used a service that cannot be seen "
                "into. Have it return them in its output."
            )

    def _check_no_call_was_dropped(self) -> None:
        if any(span.get("dropped_calls") for span in self._stored):
            raise ScorerError(f"The task made over {MOST_CALLS:,} calls, and the rest were not kept.")

    def __str__(self) -> str:
        """The steps as a judge reads them. It holds no times or ids, so a judge's cached verdict is found."""
        asked = {id(span): calls for span, calls in self._calls_by_span()}
        steps = []
        for span in self._spans:
            output = span.get("output")
            said = output.get("content") if isinstance(output, dict) and "tool_calls" in output else output
            if span["kind"] == "model" and said:
                steps.append(f"The model said: {_shown(said)}")
            elif span["kind"] == "span" and ("input" in span or "output" in span):
                steps.append(f"Step {span['name']}({_shown(span.get('input', ''))}) gave: {_shown(output)}")
            steps += map(_tool_step, asked.get(id(span), ()))
        if not steps:
            return "No call to a model or a tool was seen."
        return "\n".join(f"{number}. {step}" for number, step in enumerate(steps, 1))

    def _calls_by_span(self) -> list[tuple[SpanRecord, list[TracedToolCall]]]:
        return _ToolCalls(self._spans).by_span if self._seen_tool_calls else []

    def __repr__(self) -> str:
        kinds = Counter(span["kind"] for span in self._spans)
        return f"<trace of {plural(len(self._spans), 'span')}, {kinds['model']:,} of them model calls>"


def calls_and_answers(trace: TaskTrace, listed: int = 0) -> list[TracedToolCall]:
    """The trace's tool calls, with those by which a model gave its answer. The output has `listed`."""
    calls = trace._seen_tool_calls
    texts = [call.output for call in trace.model_calls if isinstance(call.output, str)]
    runs = sum(span["kind"] == "tool" for span in trace._spans)
    asked = sum(bool(_CALL_IN_TEXT.search(text)) for text in texts)
    if max(runs, listed) < (asked or any(map(_ANSWER_IN_CODE.search, texts))):
        raise ScorerError(
            "The task's tool calls are unknown: the model asked for tools in its text or its code, and they "
            "were not seen to run. Put each tool's function under mcp_evals.wrap."
        )
    return calls


def check_spans_were_read(trace: TaskTrace, *, output_lists_calls: bool = False) -> None:
    """Raises if another library's span may hide a tool call. An output's list can stand in for a reply."""
    for span in trace._spans:
        if span.get("unread") == REMOTE_AGENT:
            is_made_up_for = output_lists_calls or _has_call_during(span, trace._spans)
        else:
            is_made_up_for = output_lists_calls and span["kind"] == "model"
        if "unread" in span and not is_made_up_for:
            name = shorten(span["name"], 60)
            raise ScorerError(f"The task's tool calls are unknown: the span {name!r} {span['unread']}.")


def _has_call_during(span: SpanRecord, spans: Iterable[SpanRecord]) -> bool:
    """Some libraries mark an agent as remote though it runs here, and its calls are then seen."""
    start, end = span["started_at"], span["started_at"] + span["duration_s"]
    return any(other["kind"] != "span" and start <= other["started_at"] <= end for other in spans)


def _shown(value: Any) -> str:
    text = as_text(value)
    rest = len(text) - _SHOWN_CHARACTERS
    return f"{shorten(text, _SHOWN_CHARACTERS)} [{rest:,} more characters]" if rest > 0 else text


def _tool_step(call: TracedToolCall) -> str:
    called = f"Tool {call.name}({_shown(call.arguments)})"
    if call.is_error:
        return f"{called} failed: {_shown(call.result)}"
    if call.result is None:
        return f"{called} was called, and no result was seen"
    return f"{called} returned: {_shown(call.result)}"


def _as_span(span: SpanRecord) -> TracedSpan:
    return TracedSpan(
        name=span["name"].removesuffix(" (cached)") if "original" in span else span["name"],
        kind=span["kind"],
        input=span.get("input"),
        output=span.get("output"),
        duration_s=span.get("original", span)["duration_s"] or span["duration_s"],
        error=span.get("error"),
        attributes=span.get("attributes", {}),
        id=span["id"],
        parent_id=span.get("parent_id"),
    )


def _as_model_call(span: SpanRecord) -> TracedModelCall:
    figures = span.get("original", span)
    return TracedModelCall(
        model=span.get("model", "unknown"),
        input=span.get("input"),
        output=span.get("output"),
        input_tokens=figures.get("input_tokens"),
        output_tokens=figures.get("output_tokens"),
        cost_usd=figures.get("cost_usd"),
        duration_s=figures["duration_s"],
        replayed="original" in span,
        error=span.get("error"),
    )


def _time_covered(intervals: list[tuple[float, float]]) -> float:
    """Calls that ran side by side count their shared time once."""
    total, reached = 0.0, 0.0
    for start, end in sorted(intervals):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


class _ToolRun(NamedTuple):
    call: TracedToolCall
    ends_at: float
    # The libraries that gave it a span. None is ours.
    seen_by: set[str | None]


class _ToolCalls:
    """Joins three views of a tool call: the model's request, the tool's span, and the result sent back."""

    def __init__(self, spans: Sequence[SpanRecord]) -> None:
        self.by_span: list[tuple[SpanRecord, list[TracedToolCall]]] = []
        self._unanswered: list[TracedToolCall] = []
        self._not_run: list[TracedToolCall] = []
        self._times_used: Counter[str | None] = Counter()
        self._turn_of: dict[int, int] = {}
        self._running: list[_ToolRun] = []
        tools = {span["id"]: _tool_name(span) for span in spans if span["kind"] == "tool"}
        for span in spans:
            if span["kind"] == "model":
                self._read_results(span.get("input"))
                self._read_requests(span)
            elif span["kind"] == "tool":
                self._read_tool_span(
                    span, is_inside_itself=tools.get(span.get("parent_id", "")) == _tool_name(span)
                )
        self.found = [call for _, calls in self.by_span for call in calls]

    def _read_tool_span(self, span: SpanRecord, *, is_inside_itself: bool) -> None:
        """Several libraries may each give one run of a tool a span, and need not link them."""
        library, now = span.get("attributes", {}).get("otel.scope.name"), span["started_at"]
        self._running = [run for run in self._running if now < run.ends_at]
        same = (
            run for run in self._running if run.call.name == _tool_name(span) and library not in run.seen_by
        )
        if run := next(same, None):
            run.seen_by.add(library)
            if lacks_arguments(run.call):
                run.call.arguments = span.get("input", run.call.arguments)
            # Ours has the result itself, where others have its text.
            if library is None and "output" in span:
                run.call.result = span["output"]
        elif not is_inside_itself:
            self._running.append(_ToolRun(self._read_run(span), now + span["duration_s"], {library}))

    def _read_requests(self, span: SpanRecord) -> None:
        output = span.get("output")
        calls = []
        requested = output.get("tool_calls", []) if isinstance(output, dict) else []
        for asked in requested:
            if asked["name"] == "submit" and _SUBMITTING in as_text(span.get("input")):
                continue
            call = TracedToolCall(
                asked["name"],
                asked.get("arguments"),
                asked.get("result"),
                asked.get("is_error", False),
                asked.get("id"),
            )
            calls.append(call)
            self._times_used[call.id] += 1
            self._turn_of[id(call)] = len(self.by_span)
            # A tool that the provider ran comes with its result.
            if "result" not in asked:
                self._unanswered.append(call)
                self._not_run.append(call)
        self.by_span.append((span, calls))

    def _read_results(self, messages: Any) -> None:
        if not (self._unanswered and isinstance(messages, list)):
            return
        latest = after_last_reply(messages)
        for result in results_in(latest):
            self._answer(result)
        # Further back, only an id that a single call has tells whose result it is.
        for result in results_in(messages[: len(messages) - len(latest)] if self._unanswered else []):
            if result.id and self._times_used[result.id] == 1:
                self._answer(result)

    def _answer(self, result: ToolResult) -> None:
        matching = [call for call in self._unanswered if result.id and call.id == result.id] or [
            call for call in self._unanswered if not (call.id and result.id) and call.name == result.name
        ]
        if not matching:
            return
        # Some servers give every call the same id, so the latest turn that asked is the one meant.
        call = max(matching, key=lambda call: self._turn_of[id(call)])
        self._unanswered = [other for other in self._unanswered if other is not call]
        self._not_run = [other for other in self._not_run if other is not call]
        call.is_error |= result.is_error
        if call.result is None:
            call.result = text_of(result.value)

    def _read_run(self, span: SpanRecord) -> TracedToolCall:
        name, arguments = _tool_name(span), span.get("input")
        named = [call for call in self._not_run if call.name == name]
        alike = [call for call in named if _holds(arguments, call.arguments)]
        if named:
            call = (alike or named)[0]
            self._not_run = [other for other in self._not_run if other is not call]
        else:
            call = TracedToolCall(name, arguments)
            self.by_span.append((span, [call]))
        call.is_error = "error" in span
        call.result = span.get("error", span.get("output"))
        return call


def lacks_arguments(call: TracedToolCall) -> bool:
    """Whether a span left out the arguments, or their names. A model's own text that is no JSON has an id."""
    return call.arguments is None or (call.id is None and not isinstance(call.arguments, dict))


def _holds(given: Any, asked: Any) -> bool:
    """The application may add arguments of its own to those that the model asked for."""
    if isinstance(given, dict) and isinstance(asked, dict):
        return all(name in given and given[name] == value for name, value in asked.items())
    return bool(given == asked)


def _tool_name(span: SpanRecord) -> str:
    return str(
        span.get("attributes", {}).get("gen_ai.tool.name") or span["name"].removeprefix("execute_tool ")
    )
