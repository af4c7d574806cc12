"""One finished call to a model, whoever saw it, and its way into a trace."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

from mcp_evals.core.context import current_role, current_trial
from mcp_evals.core.trial_spans import Original, SpanRecord
from mcp_evals.support import limits
from mcp_evals.support.span_ids import new_id
from mcp_evals.support.storable import CUT_MARK, clipped

_ENCODED_FILE = re.compile(r"data:[\w.+/-]+;base64,|(?=.{0,99}[a-z])(?=.{0,99}[A-Z])[A-Za-z0-9+/_-]{2000}")
_SHORT_TEXT = 2000


@dataclass(slots=True, kw_only=True)
class ModelCall:
    """What a span shows of a call. It has already been charged."""

    provider: str
    # "chat" or "embeddings".
    operation: str
    model: str
    started_at: float
    duration_s: float
    # Plain data: the messages, or the texts to embed.
    input: Any
    # The text, or with tool calls {"content", "tool_calls": [{"id", "name", "arguments"}]}.
    output: Any = None
    # These three are what was paid for now, so a call that the cache answered has them in `original`.
    input_tokens: int | None = None
    output_tokens: int | None = None
    cost_usd: float | None = None
    original: Original | None = None
    # The `llm.usage.CallUsage`. Outside a run, a call is priced from it only when its span is written.
    usage: Any = None
    error: str | None = None
    response_id: str | None = None
    response_model: str | None = None
    # The request's body, from which a trace takes settings such as the temperature.
    request: dict[str, Any] = field(default_factory=dict)
    prompts: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        is_cached = self.original is not None and current_trial() is not None
        return f"{self.operation} {self.model}" + (" (cached)" if is_cached else "")


# Set by tracing once it is in use, so that the call gets its place among the application's spans.
tracer: Callable[[ModelCall], None] | None = None
# Set by init(redact=), so that no prompt is kept elsewhere either.
content_is_private = False


def report(call: ModelCall) -> None:
    """Show the call in the trace of its trial, or in the application's. A judge's is kept with its score."""
    if current_role() != "task":
        return
    if tracer:
        tracer(call)
    elif trial := current_trial():
        values = {
            "id": new_id(),
            "name": call.name,
            "kind": "model",
            "model": call.model,
            "started_at": call.started_at,
            "duration_s": call.duration_s,
            "input": with_long_texts_cut(call.input),
            "output": with_long_texts_cut(call.output),
            "input_tokens": call.input_tokens,
            "output_tokens": call.output_tokens,
            "cost_usd": call.cost_usd,
            "original": call.original,
            "error": call.error,
            "completion_id": call.response_id,
            "prompts": call.prompts or None,
        }
        trial.add_span(cast(SpanRecord, {key: value for key, value in values.items() if value is not None}))


def with_long_texts_cut(plain: Any, depth: int = 0) -> Any:
    """A copy in the same shape, in which very long texts and encoded files end in a visible mark."""
    if type(plain) is str:
        if len(plain) <= _SHORT_TEXT:
            return plain
        if _ENCODED_FILE.match(plain):
            return f"{plain[:60]}{CUT_MARK}{len(plain):,} characters in all]"
        return clipped(plain)
    if depth >= limits.NESTING_DEPTH:
        return clipped(plain)
    if type(plain) is dict:
        return {key: with_long_texts_cut(item, depth + 1) for key, item in plain.items()}
    if type(plain) is list:
        return [with_long_texts_cut(item, depth + 1) for item in plain]
    return plain
