"""What one call used, in one shape for every provider."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from mcp_evals.support.storable import added_field, stored_fields


@dataclass(frozen=True)
class Tokens:
    """The counts are disjoint: `input` leaves out what was read from or written to the provider's cache."""

    input: int = 0
    # Reasoning is included.
    output: int = 0
    cache_read: int = 0
    cache_write: int = 0
    # The part of `cache_write` that is kept for an hour, at a higher price.
    cache_write_1h: int = 0

    @property
    def prompt(self) -> int:
        """All the tokens that went in, cached or not."""
        return self.input + self.cache_read + self.cache_write


class ExtraStep(NamedTuple):
    """Work that a provider did within a call and counts apart, such as compacting the conversation."""

    # None is the call's own model.
    model: str | None
    tokens: Tokens


@dataclass(frozen=True)
class CallUsage:
    """A call's tokens, and whatever else decides its price."""

    tokens: Tokens
    # The provider's class of service, such as "flex", "priority" or "fast". None is the standard one.
    tier: str | None = None
    searches: int = 0
    # Parts of `tokens.input` and `tokens.output` that may have prices of their own.
    audio_input: int = 0
    audio_output: int = 0
    reasoning: int = 0
    # Dollars, where the reply states what it cost, as OpenRouter's does.
    stated_cost: float | None = None
    image_output: int = added_field(0)
    # Where the model had to run, such as "us". None is anywhere.
    region: str | None = added_field(None)
    extra_steps: tuple[ExtraStep, ...] = added_field(())
    # The parts of the reply that may have been billed, and that we do not understand.
    unread: tuple[str, ...] = added_field(())

    @property
    def all_input(self) -> int:
        return self.tokens.prompt + sum(step.tokens.prompt for step in self.extra_steps)

    @property
    def all_output(self) -> int:
        return self.tokens.output + sum(step.tokens.output for step in self.extra_steps)

    def to_json(self) -> dict[str, Any]:
        """As the cache keeps it."""
        kept = stored_fields(self) | {"tokens": vars(self.tokens).copy()}
        if self.extra_steps:
            kept["extra_steps"] = [(step.model, vars(step.tokens).copy()) for step in self.extra_steps]
        return kept

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "CallUsage":
        steps = tuple(ExtraStep(model, Tokens(**tokens)) for model, tokens in stored.get("extra_steps", ()))
        given: dict[str, Any] = stored | {"tokens": Tokens(**stored["tokens"]), "extra_steps": steps}
        given["unread"] = tuple(stored.get("unread", ()))
        return cls(**given)
