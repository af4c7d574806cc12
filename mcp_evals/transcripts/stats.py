"""Counts over one conversation, or over several with each message counted once."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields

from mcp_evals.calls.prices import cost_of
from mcp_evals.calls.usage import Tokens
from mcp_evals.core.current_settings import current_settings
from mcp_evals.transcripts.rows import moment
from mcp_evals.transcripts.thread import Billed, LoggedMessage, LoggedToolCall, Thread


@dataclass(frozen=True)
class Stats:
    """A transcript's counts. A turn is a prompt that a person typed, or a slash command that was answered."""

    turns: int
    user_messages: int
    assistant_messages: int
    tool_calls: int
    tool_errors: int
    subagents: int
    # Seconds from the first message to the last, pauses included.
    duration: float
    models: list[str]
    tokens: Tokens
    # Dollars at list prices. None if no model that was used has a known price.
    cost: float | None
    # True if a model has no price, or the log lacks final counts of output tokens.
    cost_is_lower_bound: bool


def stats_of(threads: Sequence[Thread], subagents: int, without: Collection[str] = ()) -> Stats:
    """Where threads share a message, the first one's copy counts. `without` holds ids to leave out."""
    by_id: dict[object, LoggedMessage] = {}
    calls: dict[str, LoggedToolCall] = {}
    billed: dict[str, Billed] = {}
    for thread in reversed(threads):
        by_id |= {one.id or id(one): one for one in thread.messages if one.id not in without}
        calls |= {name: call for name, call in thread.calls.items() if name not in without}
        billed |= {name: response for name, response in thread.billed.items() if name not in without}
    messages, responses = by_id.values(), billed.values()
    settings = current_settings()
    costs = [cost_of(response.model, response.usage, settings) for response in responses]
    priced = [cost for cost in costs if cost is not None]
    replies = sum(message.kind == "reply" for message in messages)
    no_model_answered = not costs and not replies
    if without:
        stamps = [message._time for message in messages]
    else:
        stamps = [stamp for thread in threads for stamp in (thread.first_time, thread.last_time)]
    models = {response.model for response in responses} | {message.model or "" for message in messages}
    return Stats(
        turns=sum(message.is_turn for message in messages),
        user_messages=sum(message.kind in ("prompt", "command", "delegation") for message in messages),
        assistant_messages=replies,
        tool_calls=len(calls),
        tool_errors=sum(call.is_error for call in calls.values()),
        subagents=subagents,
        duration=_seconds_spanned(stamps),
        models=sorted(models - {""}),
        tokens=_tokens_of(responses),
        cost=sum(priced) if priced or no_model_answered else None,
        cost_is_lower_bound=len(priced) < len(costs) or not all(response.final for response in responses),
    )


def _seconds_spanned(stamps: Iterable[str]) -> float:
    times = [time for time in map(moment, stamps) if time]
    return (max(times) - min(times)).total_seconds() if times else 0.0


def _tokens_of(responses: Collection[Billed]) -> Tokens:
    kinds = [kind.name for kind in fields(Tokens)]
    return Tokens(
        **{kind: sum(getattr(response.usage.tokens, kind) for response in responses) for kind in kinds}
    )
