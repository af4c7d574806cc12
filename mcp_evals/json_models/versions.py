"""How the code differs between two runs, and what `restore` did."""

from typing import Literal

from mcp_evals.json_models.base import JsonModel


class LineEdit(JsonModel):
    """Long lines are cut down to the part that differs."""

    before: str | None
    after: str | None


class FileEdit(JsonModel):
    file: str
    change: Literal["edited", "added", "removed"]
    lines_added: int = 0
    lines_removed: int = 0
    # Only where the whole edit is small.
    lines: list[LineEdit] = []
    # Why its lines cannot be counted.
    unshown: str | None = None


class Edit(JsonModel):
    """The application's files that differ from those of the run `since`. `files` holds the first of them."""

    since: str
    files: list[FileEdit]
    total: int


class LeftAlone(JsonModel):
    """A file, flag or setting that still differs from the restored version."""

    name: str
    why: str


class Restoration(JsonModel):
    """`files` were written or removed. `undo` is None where there were none."""

    files: list[str]
    removed: list[str] = []
    undo: str | None
    restored: str
    left: list[LeftAlone] = []
    warnings: list[str] = []
