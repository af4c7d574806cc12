"""Files that `scaffold` and `init` write."""

from typing import Literal

from mcp_evals.json_models.base import JsonModel


class Scaffolded(JsonModel):
    path: str
    kind: str
    eval: str | None
    source: str
    # What to do before the first run, and what else is worth knowing.
    to_fill_in: list[str]
    notes: list[str]


class Initialised(JsonModel):
    root: str
    files: dict[str, Literal["created", "updated", "unchanged"]]
