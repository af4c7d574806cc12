"""What the parts of the meter share. It imports nothing, since every run loads it."""

from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class WrappedCall:
    """A call that `wrap` has seen. `wrap` counts it only if the meter did not."""

    is_metered: bool = False


@dataclass
class Sending:
    """A metered request on its way through its library."""

    # Set by http.client, which a mock never reaches.
    reached_server: bool = False


# Where a run keeps its `replay.Notes`, in `run.shared`.
NOTES = "metering notes"
SENDING: ContextVar[Sending | None] = ContextVar("mcp_evals_sending", default=None)
# The path of a POST that is about to be sent unmetered, and that the hook on sockets need not look at.
ACCOUNTED_FOR: ContextVar[str | None] = ContextVar("mcp_evals_accounted_for", default=None)
WRAPPED_CALL: ContextVar[WrappedCall | None] = ContextVar("mcp_evals_wrapped_call", default=None)
