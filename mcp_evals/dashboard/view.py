"""What a page of the dashboard is asked, and what it answers with."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mcp_evals.json_models.base import JsonModel
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import DataError, UsageError


class FieldError(UsageError):
    """An error that belongs beside one field of a form."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


@dataclass
class Asked:
    """A request: the id in its path, if any, and the fields of its address or of its form."""

    settings: Settings
    name: str
    query: Mapping[str, str]

    def text(self, key: str) -> str:
        """A field, or "" if it is absent."""
        return self.query.get(key, "")

    def flag(self, key: str) -> bool:
        """A field that is switched on, as in `held_out=1`."""
        return self.text(key).lower() not in ("", "0", "false")

    def number(self, key: str, default: int) -> int:
        """A field that must be a whole number."""
        text = self.query.get(key, str(default))
        if not (text.isascii() and text.isdigit()) or len(text) > 12:
            raise UsageError(f"{key} must be a whole number, 0 or more, not {text!r}.")
        return int(text)

    def decimal(self, key: str, rule: str) -> float | None:
        """A field that is a number if it is there. `rule` says so to whoever typed something else."""
        try:
            return float(self.query[key]) if key in self.query else None
        except ValueError:
            raise FieldError(key, f"{rule}, not {self.query[key]!r}.") from None

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Input that is refused within this block is that field's."""
        try:
            yield
        except FieldError:
            raise
        except (UsageError, DataError) as error:
            raise FieldError(key, str(error)) from None

    def listing(self, size: int) -> dict[str, Any]:
        """What every list takes: its search, status, order and page."""
        return self.pick("search", "status", "sort") | self.page(size)

    def page(self, size: int) -> dict[str, Any]:
        """The `limit` and `offset` of a list."""
        return {"limit": min(self.number("limit", size), 1000), "offset": self.number("offset", 0)}

    def pick(self, *keys: str) -> dict[str, Any]:
        """Those of these fields that are there."""
        return {key: self.query[key] for key in keys if key in self.query}


@dataclass
class View:
    """`data` is the JSON under /api. The template also gets `extras`, and `size` items make one page."""

    template: str
    data: JsonModel
    size: int = 50
    extras: dict[str, Any] = field(default_factory=dict)
    # What a list can be filtered and sorted by. The first order is its default.
    statuses: Collection[str] = ()
    orders: Collection[str] = ()
    # Whether the page follows the history as it changes.
    live: bool = False
    # Its own path, where it was reached by a name such as `latest`, which may come to mean another.
    path: str = ""
