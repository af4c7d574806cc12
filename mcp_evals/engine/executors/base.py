"""What the supervisor needs of a place where cases execute."""

import queue
from collections.abc import Iterable
from pathlib import Path

from mcp_evals.project.settings import Settings
from mcp_evals.worker import in_flight
from mcp_evals.worker.in_flight import LastSeen
from mcp_evals.worker.protocol import WorkerMessage

Inbox = queue.Queue[tuple["Link", WorkerMessage]]


class Link:
    """The line to one worker. Its messages arrive in `inbox`; the last is always Exited."""

    def __init__(self, inbox: Inbox | None) -> None:
        # Bounded, so that a worker waits for the disk rather than filling memory.
        self.inbox: Inbox = inbox if inbox is not None else queue.Queue(4)
        self.closed = False
        # How long the front has waited for it to load and plan.
        self.waited_s = 0.0

    @property
    def log(self) -> str:
        """The end of what the worker wrote outside any trial."""
        return ""

    def last_seen(self, path: Path | None) -> LastSeen:
        """What the worker is or was running."""
        return in_flight.last_seen(path)

    def deliver(self, message: WorkerMessage) -> None:
        while not self.closed:
            try:
                return self.inbox.put((self, message), timeout=0.1)
            except queue.Full:
                continue
        return None

    def send(self, message: WorkerMessage) -> None:
        raise NotImplementedError

    def close(self, grace: float = 0) -> None:
        """End the worker and all that it started, after giving it `grace` seconds to end by itself."""
        raise NotImplementedError


class Executor:
    # Whether user code runs in other processes, which can be restarted.
    isolated = True
    # Whether the workers are on other machines, where the spool cannot be read.
    remote = False
    # How many workers to use when the user does not say.
    size = 1

    def start(self, settings: Settings, file: Path, inbox: Inbox | None = None) -> Link:
        raise NotImplementedError

    def ship(self, settings: Settings, read_on_loading: Iterable[str]) -> None:
        """Make the project's code, as it is now, ready for the workers of the next run."""

    def get_ready(self, settings: Settings) -> None:
        """A hint that a run in this project is coming."""

    def close(self) -> None:
        """Release whatever is kept between runs."""
