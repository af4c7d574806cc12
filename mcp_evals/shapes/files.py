"""Files that `scaffold` and `init` write."""

from typing import Literal

from mcp_evals.shapes.base import Shape


class Scaffolded(Shape):
    path: str
    kind: str
    eval: str | None
    source: str
    # What to do before the first run, and what else is worth knowing.
    to_fill_in: list[str]
    notes: list[str]


class Initialised(Shape):
    root: str
    files: dict[str, Literal["created", "updated", "unchanged"]]
