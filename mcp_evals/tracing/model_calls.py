"""The span of one call to a model, charged to the case and the budget when it is part of a run."""

import json
from collections.abc import Mapping
from typing import Any

from opentelemetry.trace import SpanKind

from mcp_evals.core.context import current_trial
from mcp_evals.core.redaction import REDACTED
from mcp_evals.core.storable import to_plain
from mcp_evals.llm import observing, spending
from mcp_evals.llm.prices import Tokens
from mcp_evals.llm.replies import tokens_of
from mcp_evals.prompts.links import prompts_in
from mcp_evals.tracing import wire
from mcp_evals.tracing.options import as_json, content, never_raises
from mcp_evals.tracing.spans import Span

_REQUEST_SETTINGS = ("temperature", "top_p", "max_tokens", "seed")


class ModelSpan:
    def __init__(
        self, provider: str, operation: str, body: Mapping[str, Any], start_time: int | None = None
    ) -> None:
        self.model = str(body.get("model") or "unknown")
        attributes = {
            "gen_ai.operation.name": operation,
            "gen_ai.provider.name": provider,
            "gen_ai.request.model": self.model,
        }
        attributes |= {
            f"gen_ai.request.{name}": body[name]
            for name in _REQUEST_SETTINGS
            if isinstance(body.get(name), int | float)
        }
        self.span = Span(f"{operation} {self.model}", attributes=attributes)
        self.span.begin(SpanKind.CLIENT, start_time)
        self._gathering = wire.Gathering()
        self._ended = False
        self._note_request(body)

    @never_raises
    def _note_request(self, body: Mapping[str, Any]) -> None:
        messages = wire.request_messages(
            to_plain(
                {key: body[key] for key in ("system", "instructions", "messages", "input") if key in body}
            )
        )
        self.span.details.prompts = prompts_in(messages)
        self.span.details.input = self._kept(messages, "gen_ai.input.messages", "user")

    def _kept(self, value: Any, attribute: str, role: str) -> str:
        text = content(value)
        if (kept := json.loads(text)) != REDACTED:
            self.span._otel.set_attribute(attribute, as_json(wire.conventional(kept, role)))
        return text

    @never_raises
    def add_event(self, event: Any) -> None:
        self._gathering.add(_plain(event))

    @never_raises
    def finish(
        self, response: Any = None, error: BaseException | None = None, *, streamed: bool = False
    ) -> None:
        if self._ended:
            return
        self._ended = True
        try:
            if streamed or error is None:
                body = self._gathering.body() if streamed else _plain(response)
                tokens = tokens_of(body.get("usage"))
                self.span.details.cost_usd = spending.charge(self.model, tokens)
                self.note_response(wire.response_output(body), tokens, body.get("id"), body.get("model"))
        finally:
            self.span.end(error)

    def note_response(self, output: Any, tokens: Tokens | None, response_id: Any, model: Any = None) -> None:
        self.span.details.tokens = tokens
        usage = (
            {"gen_ai.usage.input_tokens": tokens.prompt, "gen_ai.usage.output_tokens": tokens.output}
            if tokens
            else {}
        )
        self.span.set_attributes({"gen_ai.response.id": response_id, "gen_ai.response.model": model, **usage})
        if output is not None:
            self.span.details.output = self._kept(output, "gen_ai.output.messages", "assistant")


def _plain(response: Any) -> dict[str, Any]:
    if hasattr(response, "model_dump"):
        # Vectors are long, and of no use in a trace.
        return dict(response.model_dump(warnings=False, exclude={"data"}))
    return response if isinstance(response, dict) else {}


@never_raises
def trace_own_call(call: observing.ModelCall) -> None:
    """`llm` has already charged for it."""
    endpoint, reply = call.endpoint, call.reply
    traced = ModelSpan(
        endpoint.provider or "openai",
        call.operation,
        call.body | {"model": endpoint.model},
        int(call.started_at * 1e9),
    )
    traced.span.details.cost_usd = call.cost_usd
    if call.cached and current_trial():
        traced.span._otel.update_name(f"{traced.span.name} (cached)")
    if reply:
        traced.note_response(call.output, None if call.cached else reply.tokens, reply.id)
    if call.error:
        traced.span.set_error(call.error)
    traced.span.end()
