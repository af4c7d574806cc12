"""How a call to a model can fail."""

from collections.abc import Mapping
from typing import Any

from mcp_evals.support.errors import EvalsError, HarnessError, ScorerError


class ModelError(EvalsError):
    """A call failed, after any retries."""


class ModelSetupError(ModelError):
    """No call can succeed until a key, a model or a price is set. It stops the run."""


class BudgetError(ModelError):
    """The run's budget is spent."""


class ReplayMissError(ModelError, HarnessError):
    """A call is not in the cache, and the run may send nothing."""


class UnusableReplyError(ModelError, ScorerError):
    """The model gave no answer, or kept answering in a form that cannot be read.

    `metadata["raw"]` is its last reply.
    """


class UnsendableFileError(ModelError, ScorerError):
    """A file in a prompt is of a kind that the model cannot be shown."""


class FailedRequest(Exception):
    """What a route raises for one request that failed. The status is 0 if nothing answered.

    `body` is the server's own text, where the message is only a part of it.
    """

    def __init__(
        self, status: int, message: str, headers: Mapping[str, str] | None = None, body: str = ""
    ) -> None:
        super().__init__(message)
        self.status = status
        self.headers = {name.lower(): value for name, value in (headers or {}).items()}
        self.body = body or message

    def __reduce__(self) -> tuple[Any, ...]:
        return FailedRequest, (self.status, str(self), self.headers, self.body)
