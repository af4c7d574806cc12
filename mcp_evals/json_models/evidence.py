"""What `scorers.evidence()` says of a run's cases."""

from pydantic import Field

from mcp_evals.json_models.base import JsonModel


class SomeCases(JsonModel):
    """How many there are, and the ids of the first."""

    count: int = 0
    cases: list[str] = []


class Evidence(JsonModel):
    """The first four divide the wrong answers among them."""

    # The quote reached no model, so retrieval failed.
    never_arrived: SomeCases = Field(default_factory=SomeCases)
    # The model had the quote, so generation failed.
    arrived: SomeCases = Field(default_factory=SomeCases)
    # Such as a question that should have been declined.
    no_quote: SomeCases = Field(default_factory=SomeCases)
    # The scorer had an error.
    unknown: SomeCases = Field(default_factory=SomeCases)
    right_without: SomeCases = Field(default_factory=SomeCases)
    # Skipped, since the documents no longer have the quote.
    stale: SomeCases = Field(default_factory=SomeCases)
