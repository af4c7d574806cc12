"""What a trial asks its lane to call."""

from collections.abc import Generator, Mapping
from typing import Any, NamedTuple, Protocol


class Callee(Protocol):
    """A task, scorer, condition, set-up or teardown, which picks its arguments by name."""

    @property
    def is_async(self) -> bool: ...

    def __call__(self, available: Mapping[str, Any]) -> Any: ...


class NextCall(NamedTuple):
    """The lane sends the answer back into the trial's steps, or throws the exception."""

    function: Callee
    arguments: Mapping[str, Any]
    never_blocks: bool = False
    # It makes or uses a fixture's value, which may work in one thread only, as SQLite's connections do.
    on_the_task_s_thread: bool = False


Steps = Generator[NextCall, Any, None]
