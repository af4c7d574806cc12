"""Shows a call of `llm` in its case's trace, or in the application's."""

import json
import time
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from mcp_evals.calls import model_call
from mcp_evals.calls.prices import cost_of
from mcp_evals.calls.reply import Reply
from mcp_evals.core.context import INSIDE_OWN_CALL as INSIDE_OWN_CALL
from mcp_evals.core.context import current_role, current_run, current_trial
from mcp_evals.core.trial_spans import Original
from mcp_evals.llm.endpoints import Endpoint

# True in the threads that score production outputs, whose calls are not traced.
SCORING_ONLINE: ContextVar[bool] = ContextVar("mcp_evals_scoring_online", default=False)


@dataclass
class ModelCall:
    """One request of `llm`, and what came of it."""

    endpoint: Endpoint
    body: dict[str, Any]
    started_at: float
    reply: Reply | None = None
    cached: bool = False
    cost_usd: float | None = None
    error: str | None = None
    # For a cached reply, when the real call began and how long it took.
    first_made_at: float | None = None
    first_duration_s: float | None = None


def report(call: ModelCall) -> None:
    """Make the call's span, if anything will keep it."""
    is_traced = model_call.tracer or current_trial()
    if not is_traced or current_role() != "task" or SCORING_ONLINE.get():
        return
    shown = model_call.ModelCall(
        provider=call.endpoint.provider or "openai",
        operation="chat" if "messages" in call.body else "embeddings",
        model=call.endpoint.model,
        started_at=call.started_at,
        duration_s=time.time() - call.started_at,
        input=call.body.get("messages", call.body.get("input")),
        cost_usd=call.cost_usd,
        error=call.error,
        request=call.body,
    )
    if reply := call.reply:
        shown.output, shown.response_id = _output(reply), reply.id
        if call.cached:
            shown.original, shown.cost_usd = _original(call, reply), 0.0
        elif reply.tokens:
            shown.input_tokens, shown.output_tokens = reply.tokens.prompt, reply.tokens.output
            shown.usage = reply.usage
    model_call.report(shown)


def _original(call: ModelCall, reply: Reply) -> Original:
    run, tokens = current_run(), reply.tokens
    cost = None
    if run and reply.usage:
        cost = cost_of(call.endpoint.model, reply.usage, run.settings, host=call.endpoint.host)
    return Original(
        started_at=call.first_made_at,
        duration_s=call.first_duration_s,
        input_tokens=tokens.prompt if tokens else None,
        output_tokens=tokens.output if tokens else None,
        cost_usd=cost,
    )


def _output(reply: Reply) -> Any:
    if reply.vectors:
        return None
    calls = [
        {"id": call["id"], "name": call["name"], "arguments": _parsed(call["arguments"])}
        for call in reply.tool_calls
    ]
    return {"content": reply.text, "tool_calls": calls} if calls else reply.text


def _parsed(arguments: Any) -> Any:
    with suppress(TypeError, ValueError):
        return json.loads(arguments)
    return arguments
