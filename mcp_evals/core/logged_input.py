"""What the engine and the judges know of a transcript."""

from abc import ABC, abstractmethod
from typing import Any


class LoggedInput(ABC):
    """A case's input that lives in log files and is read from them on demand.

    Its results are cached until `content_version` changes, and `str()` gives the text that a judge reads.
    """

    @abstractmethod
    def content_version(self) -> list[Any]:
        """Plain data that changes whenever the content does, found without reading the content."""

    @abstractmethod
    def release(self) -> None:
        """Free what was read. The engine calls it once the case is finished."""

    @abstractmethod
    def stored_form(self) -> dict[str, Any]:
        """The pointer to the logs that the history keeps in place of the content."""
