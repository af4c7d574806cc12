"""A model's reply in one shape, from the OpenAI format that every route returns."""

from dataclasses import dataclass, field
from typing import Any

from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.support.text import show

_CUT_OFF = ("length", "max_tokens")
_FILTERED = ("content_filter", "refusal", "guardrail_intervened")


@dataclass
class Reply:
    """What a model answered. Each tool call has an `id`, a `name` and its `arguments` as JSON text."""

    text: str = ""
    tool_calls: list[dict[str, Any]] = field(default_factory=list)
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

    @property
    def tokens(self) -> Tokens | None:
        """None if the reply reported none."""
        return self.usage.tokens if self.usage else None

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
        usage = self.usage and vars(self.usage) | {"tokens": vars(self.usage.tokens)}
        return vars(self) | {"usage": usage}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Reply":
        """The reverse of `to_json`."""
        fields = dict(stored)
        if usage := fields.get("usage"):
            fields["usage"] = CallUsage(**usage | {"tokens": Tokens(**usage["tokens"])})
        # The first release kept these two in place of `usage` and `finish_reason`.
        if tokens := fields.pop("tokens", None):
            fields["usage"] = CallUsage(Tokens(**tokens))
        if fields.pop("cut_off", False):
            fields["finish_reason"] = "length"
        return cls(**fields)
