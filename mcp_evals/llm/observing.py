"""Shows a call of `llm` in its case's trace, or in the application's."""

import os
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from mcp_evals.core.context import current_trial
from mcp_evals.core.storable import clipped
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.replies import Reply


@dataclass
class ModelCall:
    endpoint: Endpoint
    body: dict[str, Any]
    started_at: float
    reply: Reply | None = None
    cached: bool = False
    cost_usd: float | None = None
    error: str | None = None

    @property
    def operation(self) -> str:
        return "chat" if "messages" in self.body else "embeddings"

    @property
    def output(self) -> Any:
        reply = self.reply
        if reply is None or reply.vectors:
            return None
        return {"content": reply.text, "tool_calls": reply.tool_calls} if reply.tool_calls else reply.text


# Tells tracing that a call to litellm is ours, and already counted.
INSIDE_OWN_CALL: ContextVar[bool] = ContextVar("mcp_evals_inside_own_call", default=False)
SCORING_ONLINE: ContextVar[bool] = ContextVar("mcp_evals_scoring_online", default=False)
# Set by tracing once it is in use. Until then no call pays for OpenTelemetry.
tracer: Callable[[ModelCall], None] | None = None


def report(call: ModelCall) -> None:
    trial = current_trial()
    # A judge's reply is kept with its score.
    if (trial and trial.role != "task") or SCORING_ONLINE.get():
        return
    if tracer:
        tracer(call)
    elif trial:
        tokens = call.reply.tokens if call.reply and not call.cached else None
        trial.add_span(
            {
                "id": os.urandom(8).hex(),
                "name": f"{call.operation} {call.endpoint.model}" + (" (cached)" if call.cached else ""),
                "kind": "model",
                "model": call.endpoint.model,
                "started_at": call.started_at,
                "duration_s": time.time() - call.started_at,
                "input": clipped(call.body.get("messages", call.body.get("input"))),
                "output": clipped(call.output),
                "input_tokens": tokens and tokens.prompt,
                "output_tokens": tokens and tokens.output,
                "cost_usd": call.cost_usd,
                "error": call.error,
            }
        )
