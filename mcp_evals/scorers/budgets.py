"""Scorers that hold an agent to a budget. They read the task's trace, or a transcript."""

import math
from typing import Any, Literal, Unpack

from mcp_evals.calls.agent_replies import Reading, UnknownShape, calls_made, holds_messages
from mcp_evals.calls.messages import is_answer_tool
from mcp_evals.calls.output_calls import is_named_for_calls
from mcp_evals.calls.prices import price_of
from mcp_evals.calls.task_trace import TaskTrace, calls_and_answers
from mcp_evals.calls.usage import Tokens
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.usage import format_cost
from mcp_evals.scorers import values
from mcp_evals.scorers.conduct import as_transcript, measured, transcript_among
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support import limits
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.text import plural

_OVER = {"cause": "over its budget"}


def step_budget(
    steps: int, *, count: Literal["tool_calls", "model_calls"] = "tool_calls", **options: Unpack[ReadyOptions]
) -> Scorer:
    """1 if the task makes at most this many tool calls, or with `count="model_calls"`, calls to a model."""
    if isinstance(steps, bool) or not isinstance(steps, int) or steps < 0:
        raise UsageError(f"step_budget takes a whole number, 0 or more, not {steps!r}.")
    if count not in ("tool_calls", "model_calls"):
        raise UsageError(f'count must be "tool_calls" or "model_calls", not {count!r}.')

    def score(input: Any, output: Any = None, trace: TaskTrace | None = None) -> Score:
        if (transcript := transcript_among(input, output)) is not None:
            total = transcript.total
            taken = total.tool_calls if count == "tool_calls" else total.assistant_messages
        elif count == "tool_calls" and (listed := _calls_listed_in(output, trace)):
            traced = calls_and_answers(trace, listed) if trace is not None and trace.saw_calls else []
            taken = max(listed, sum(not is_answer_tool(call.name) for call in traced))
        else:
            taken = len(getattr(measured(trace, input), count))
        noun = count.removesuffix("s").replace("_", " ")
        return Score(float(taken <= steps), f"{plural(taken, noun)}, with a budget of {steps}", dict(_OVER))

    return ReadyScorer("step_budget", score, options, settings={"steps": steps, "count": count}, quick=False)


def _calls_listed_in(output: Any, trace: TaskTrace | None) -> int:
    # A list of texts is far more often an answer than the names of tools.
    if isinstance(output, list | tuple) and all(isinstance(item, str) for item in output):
        return 0
    try:
        return sum(not is_answer_tool(call.name) for call in calls_made(output))
    except UnknownShape:
        might_list_calls = holds_messages(output) or is_named_for_calls("", values.fields_of(output))
        if might_list_calls and not (trace and trace.saw_calls):
            raise
        return 0


def time_budget(seconds: float, **options: Unpack[ReadyOptions]) -> Scorer:
    """1 if the task takes at most this long. A replayed call counts as long as it took when it was made."""
    if not isinstance(seconds, int | float) or not 0 < seconds < math.inf:
        raise UsageError(f"time_budget takes seconds, more than 0, not {seconds!r}.")

    def score(input: Any, output: Any = None, trace: TaskTrace | None = None) -> Score:
        transcript = transcript_among(input)
        taken = measured(trace, input).duration_s if transcript is None else transcript.stats.duration
        if taken is None:
            raise ScorerError("The task's duration is unknown. Run it afresh, with --no-cache.")
        return Score(
            float(taken <= seconds), f"it took {taken:.3g} s, with a budget of {seconds:g} s", dict(_OVER)
        )

    return ReadyScorer("time_budget", score, options, settings={"seconds": seconds}, quick=False)


def cost_budget(usd: float = 10.0, **options: Unpack[ReadyOptions]) -> Scorer:
    """1 if the task's own model calls cost at most this much. An unknown cost is an error.

    On a dataset of transcripts it is the list price, subagents included, and an unknown one is skipped.
    """
    if not isinstance(usd, int | float) or not usd >= 0:
        raise UsageError(f"cost_budget takes dollars, 0 or more, not {usd!r}.")

    def verdict(cost: float, *, at_least: bool = False) -> Score:
        spent = f"{'at least ' * at_least}{format_cost(cost)}"
        return Score(float(cost <= usd), f"it cost {spent}, with a budget of {format_cost(usd)}", dict(_OVER))

    def score(input: Any, output: Any = None, trace: TaskTrace | None = None) -> Score:
        if (transcript := transcript_among(input, output if trace is None else None)) is not None:
            total = transcript.total
            if not total.models:
                return Score(None, "the log holds no conversation")
            if total.cost is None:
                return Score(None, "its model has no known price")
            return verdict(total.cost, at_least=total.cost_is_lower_bound)
        cost, work = measured(trace, input).cost_usd, transcript_among(output)
        if work is not None and work.total.cost is not None and work.total.cost_is_lower_bound:
            # A log may lack a call's last counts, but a model with no price could cost anything.
            least = cost or work.total.cost
            if least > usd or all(
                price_of(model, Tokens(), current_settings()) for model in work.total.models
            ):
                return verdict(least, at_least=True)
        if cost is None:
            raise ScorerError(
                "The task's cost is unknown. Add its model to prices in mcp-evals.toml, or report what it "
                "spent with record_usage()."
            )
        return verdict(cost)

    return ReadyScorer("cost_budget", score, options, settings={"usd": usd}, quick=False)


def turn_budget(turns: int = 20, **options: Unpack[ReadyOptions]) -> Scorer:
    """1 if the user had to write at most this many times, in a transcript or a conversation."""
    limits.check_count("turns", turns, 1_000_000)

    def score(input: Any, output: Any = None) -> Score:
        fields = {} if transcript_among(input, output) is not None else values.fields_of(output) or {}
        if "ended_by" in fields and "turns" in fields:
            taken = fields["turns"]
        elif isinstance(fields.get("messages"), list):
            taken = sum(message.role == "user" for message in Reading(fields["messages"]).messages)
        else:
            taken = as_transcript(input, output).stats.turns
        if not taken:
            return Score(None, "no person prompted it")
        return Score(float(taken <= turns), f"{taken} turns, with a budget of {turns}")

    return ReadyScorer("turn_budget", score, options, settings={"turns": turns}, quick=False)
