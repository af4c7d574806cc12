"""A model's reply in one shape, whichever provider gave it."""

from dataclasses import dataclass, field, fields
from typing import Any

from mcp_evals.calls.messages import Body, ToolCall, parsed_arguments
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.support.text import show

# Only metering and tracing set these.
_NOT_CACHED = ("error", "is_whole", "has_output")
_CUT_OFF = ("length", "max_tokens")
_FILTERED = ("content_filter", "refusal", "guardrail_intervened")


@dataclass
class Reply:
    """What a model answered. A tool call's `arguments` are as the provider wrote them, often JSON text."""

    text: str = ""
    tool_calls: list[ToolCall] = field(default_factory=list)
    vectors: list[list[float]] = field(default_factory=list)
    finish_reason: str | None = None
    # The model's words, if it refused in the field that OpenAI has for that.
    refusal: str | None = None
    # Fields of the message, and of each tool call, that go back to the model unread.
    carried: dict[str, Any] = field(default_factory=dict)
    carried_by_calls: list[dict[str, Any]] = field(default_factory=list)
    usage: CallUsage | None = None
    id: str | None = None
    # When the call began and how long it took, so that a cached reply does not make a task look quicker.
    started_at: float | None = None
    duration_s: float | None = None
    # The model, as the reply names it.
    model: str | None = None
    error: str | None = None
    # False if it broke off. `usage` is then at most what had been reported by then.
    is_whole: bool = True
    # False for vectors, which are long and of no use in a trace, and where nothing could be read.
    has_output: bool = True

    @classmethod
    def unread(cls, error: str | None = None) -> "Reply":
        """Stands for a reply that did not arrive, or could not be read."""
        return cls(error=error, is_whole=False, has_output=False)

    @property
    def tokens(self) -> Tokens | None:
        """None unless the reply reported its final counts."""
        return self.usage.tokens if self.usage and self.is_whole else None

    def output(self) -> Any:
        """As a trace shows it: the text, or with tool calls {"content", "tool_calls"}."""
        calls = [_as_json(call) | {"arguments": parsed_arguments(call.arguments)} for call in self.tool_calls]
        if calls:
            return {"content": self.text, "tool_calls": calls}
        return self.text if self.has_output and not self.vectors else None

    @property
    def cut_off(self) -> bool:
        """Whether the model ran into its limit of tokens."""
        return self.finish_reason in _CUT_OFF

    @property
    def filtered(self) -> bool:
        """Whether the provider or the model ended the reply for what it held."""
        return self.finish_reason in _FILTERED

    def why_empty(self) -> str | None:
        """The reason that the provider gave for a reply with nothing in it, if it gave one."""
        if self.text.strip() or self.tool_calls:
            return None
        if self.refusal:
            return f"it refused (refusal: {show(self.refusal, 300)})"
        if self.cut_off:
            return (
                f"it reached its limit of tokens first (finish_reason: {self.finish_reason}). "
                "Raise max_tokens, which reasoning uses up too"
            )
        if self.filtered:
            return f"it refused, or a content filter stopped it (finish_reason: {self.finish_reason})"
        return None

    def to_json(self) -> dict[str, Any]:
        """As the cache keeps it."""
        kept = {name: value for name, value in vars(self).items() if name not in _NOT_CACHED}
        if self.model is None:
            del kept["model"]
        usage = self.usage and self.usage.to_json()
        return kept | {"tool_calls": [_as_json(call) for call in self.tool_calls], "usage": usage}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Reply":
        """The reverse of `to_json`."""
        given = dict(stored)
        given["tool_calls"] = [ToolCall(**call) for call in stored.get("tool_calls", ())]
        if usage := given.get("usage"):
            given["usage"] = CallUsage.from_json(usage)
        # The first release kept these two in place of `usage` and `finish_reason`.
        if tokens := given.pop("tokens", None):
            given["usage"] = CallUsage(Tokens(**tokens))
        if given.pop("cut_off", False):
            given["finish_reason"] = "length"
        return cls(**given)


def _as_json(call: ToolCall) -> Body:
    return {part.name: getattr(call, part.name) for part in fields(call)}
