"""What the parts of the meter share. It imports nothing, since every run loads it."""

from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class WrappedCall:
    """A call that `wrap` has seen. `wrap` counts it only if the meter did not."""

    is_metered: bool = False


# Endings of paths that only a model's API has.
MODEL_PATHS = ("/chat/completions", "/v1/messages", "/v1/responses", "/v1/embeddings", "enerateContent")
# Where a run keeps its `replay.Notes`, in `run.shared`.
NOTES = "metering notes"
# True while a metered request is being sent.
SENDING: ContextVar[bool] = ContextVar("mcp_evals_sending", default=False)
WRAPPED_CALL: ContextVar[WrappedCall | None] = ContextVar("mcp_evals_wrapped_call", default=None)
