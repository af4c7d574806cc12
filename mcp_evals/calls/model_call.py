"""One call to a model, whoever saw it, and its way onto the bill and into a trace."""

import hashlib
import json
import re
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, cast

from mcp_evals.calls.billing import charge
from mcp_evals.calls.reply import Reply
from mcp_evals.calls.usage import Tokens
from mcp_evals.core.context import current_role, current_trial
from mcp_evals.core.trial_spans import Original, SpanRecord
from mcp_evals.support import limits
from mcp_evals.support.span_ids import new_id
from mcp_evals.support.storable import CUT_MARK, clipped, encode

_ENCODED_FILE = re.compile(r"data:[\w.+/-]+;base64,|(?=.{0,99}[a-z])(?=.{0,99}[A-Z])[A-Za-z0-9+/_-]{2000}")
_SHORT_TEXT = 2000
_CHARACTERS_PER_TOKEN = 4
_as_sorted_json = json.JSONEncoder(sort_keys=True, separators=(",", ":"), check_circular=False).encode


@dataclass(slots=True, kw_only=True)
class ModelCall:
    """A request, and what came of it."""

    provider: str
    # "chat" or "embeddings".
    operation: str
    model: str
    # Where it went, which may decide its price.
    host: str | None
    # The request's body, from which a trace takes settings such as the temperature.
    request: dict[str, Any]
    # Plain data: the messages, or the texts to embed.
    input: Any
    started_at: float = field(default_factory=time.time)
    duration_s: float = 0.0
    reply: Reply = field(default_factory=Reply.unread)
    # What was paid now. A call that the cache answered has its figures in `original`.
    cost_usd: float | None = None
    original: Original | None = None
    prompts: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        is_cached = self.original is not None and current_trial() is not None
        return f"{self.operation} {self.model}" + (" (cached)" if is_cached else "")

    @property
    def tokens(self) -> Tokens | None:
        """Those that were paid for now."""
        return None if self.original else self.reply.tokens

    def output(self) -> Any:
        """The reply as a trace shows it. A call that failed before it said anything has none."""
        output = self.reply.output()
        return output if output or not self.reply.error else None

    def charge_as_cached(self, billed_model: str, started_at: float | None, duration_s: float | None) -> None:
        """The cache answered it. The times are those of the call that was really made."""
        usage, tokens = self.reply.usage, self.reply.tokens
        saved = charge(billed_model, usage, cached=True, host=self.host)
        self.cost_usd = 0.0
        self.original = Original(
            started_at=started_at,
            duration_s=duration_s,
            input_tokens=tokens.prompt if tokens else None,
            output_tokens=tokens.output if tokens else None,
            cost_usd=saved if usage else None,
        )


def digest(plain: Any) -> str:
    """A part of the key under which the cache holds a reply. Recordings are lost if it changes."""
    return hashlib.sha256(_as_sorted_json(plain).encode()).hexdigest()


def note_replay_miss(model: str | None, remedy: str) -> str:
    """The message for a call that --replay-only refuses. It fails the step even if user code catches it."""
    message = f"This call to {model} is not in the cache, and --replay-only sends nothing. {remedy}"
    if trial := current_trial():
        trial.replay_miss = trial.replay_miss or message
    return message


# True in the threads that score production outputs, whose calls are not traced.
SCORING_ONLINE: ContextVar[bool] = ContextVar("mcp_evals_scoring_online", default=False)
# Set by tracing once it is in use, so that the call gets its place among the application's spans.
tracer: Callable[[ModelCall], None] | None = None
# Set by init(redact=), so that no prompt is kept elsewhere either.
content_is_private = False


def report(call: ModelCall) -> None:
    """Show the call in the trace of its trial, or in the application's."""
    # A judge's call is kept with its score.
    if current_role() != "task":
        return
    if tracer:
        tracer(call)
    elif trial := current_trial():
        tokens = call.tokens
        values = {
            "id": new_id(),
            "name": call.name,
            "kind": "model",
            "model": call.model,
            "started_at": call.started_at,
            "duration_s": call.duration_s,
            "input": with_long_texts_cut(call.input),
            "output": with_long_texts_cut(call.output()),
            "input_tokens": tokens and tokens.prompt,
            "output_tokens": tokens and tokens.output,
            "cost_usd": call.cost_usd,
            "original": call.original,
            "error": call.reply.error,
            "completion_id": call.reply.id,
            "prompts": call.prompts or None,
        }
        trial.add_span(cast(SpanRecord, {key: value for key, value in values.items() if value is not None}))


def rough_tokens(plain: Any) -> int:
    """A guess, for a call whose tokens are not known."""
    return len(encode(with_long_texts_cut(plain))) // _CHARACTERS_PER_TOKEN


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
