"""How a call to a model can fail."""

from collections.abc import Mapping

from mcp_evals.core.errors import EvalsError, ScorerError


class ModelError(EvalsError):
    """A call failed, after any retries."""


class ModelSetupError(ModelError):
    """No call can succeed until a key, a model or a price is set. It stops the run."""


class BudgetError(ModelError):
    """The run's budget is spent."""


class UnusableReplyError(ModelError, ScorerError):
    """The model kept answering in a form that cannot be read. `metadata["raw"]` is its last reply."""


class Refusal(Exception):
    """What a route raises for one failed request. The status is 0 if nothing answered."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = {name.lower(): value for name, value in (headers or {}).items()}
