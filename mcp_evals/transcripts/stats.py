"""Counts over one conversation, or over several with each message counted once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from mcp_evals.core.settings import current_settings
from mcp_evals.llm.prices import Tokens, cost_of, model_facts
from mcp_evals.transcripts.rows import moment
from mcp_evals.transcripts.thread import Thread


@dataclass(frozen=True)
class Stats:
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
    backwards = threads[::-1]
    messages = {
        m.id or id(m): m for thread in backwards for m in thread.messages if m.id not in without
    }.values()
    calls = {
        name: call for thread in backwards for name, call in thread.calls.items() if name not in without
    }.values()
    billed = {
        name: one for thread in backwards for name, one in thread.billed.items() if name not in without
    }.values()
    settings, costs = current_settings(), []
    for one in billed:
        cost = cost_of(one.model, one.tokens, settings, fast=one.fast)
        search = (
            model_facts(one.model)
            .get("search_context_cost_per_query", {})
            .get("search_context_size_medium", 0)
            if one.searches
            else 0
        )
        costs.append(None if cost is None else cost + one.searches * search)
    priced = [cost for cost in costs if cost is not None]
    replies = sum(message.kind == "reply" for message in messages)
    stamps = [stamp for thread in threads for stamp in (thread.first_time, thread.last_time)]
    times = [
        time for time in map(moment, [message._time for message in messages] if without else stamps) if time
    ]
    return Stats(
        turns=sum(message.is_turn for message in messages),
        user_messages=sum(message.kind in ("prompt", "command", "delegation") for message in messages),
        assistant_messages=replies,
        tool_calls=len(calls),
        tool_errors=sum(call.is_error for call in calls),
        subagents=subagents,
        duration=(max(times) - min(times)).total_seconds() if times else 0.0,
        models=sorted(({one.model for one in billed} | {message.model or "" for message in messages}) - {""}),
        tokens=Tokens(
            **{kind: sum(getattr(one.tokens, kind) for one in billed) for kind in Tokens.__dataclass_fields__}
        ),
        cost=sum(priced) if priced or not (costs or replies) else None,
        cost_is_lower_bound=len(priced) < len(costs) or not all(one.final for one in billed),
    )
