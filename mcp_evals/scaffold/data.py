"""What is known of the user's data, and what the code under test wants from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcp_evals.datasets.columns import USUAL
from mcp_evals.datasets.formats.known import Format
from mcp_evals.datasets.stray_rows import is_blank
from mcp_evals.scaffold import parts
from mcp_evals.scaffold.annotations import Type

INPUT_NAMES = (
    *USUAL["input"],
    *("text", "prompt", "query", "message", "turns", "messages", "sentence", "content", "body"),
)
EXPECTED_NAMES = (
    *USUAL["expected"],
    *("label", "category", "intent", "class", "reference", "answers", "output", "outputs", "response"),
)


@dataclass
class Data:
    """A data file or a folder, and how an eval is to read it."""

    path: Path
    # The column for each parameter, or under "" the one column that is the whole input.
    inputs: dict[str, str]
    # A column, or the column for each field of the result. For a folder, `from_folder`'s argument.
    expected: str | dict[str, str] | None
    # The first rows.
    rows: list[dict[str, Any]]
    size: int = 0
    id: str | None = None
    # The data has a column named id, but that cannot serve.
    repeats_ids: bool = False
    files: list[str] = field(default_factory=list)
    # Only for a folder.
    glob: str = ""
    format: Format | None = None

    def values(self, column: str) -> list[Any]:
        """The filled cells of that column, in the first rows."""
        return [row[column] for row in self.rows if not is_blank(row.get(column))]

    def expectations(self, field: str = "") -> list[Any]:
        """The first right answers, or where they have fields, those for that field of the result."""
        if isinstance(self.expected, dict):
            return self.values(self.expected.get(field, ""))
        values = self.values(self.expected or "")
        if field and values and all(isinstance(value, dict) for value in values):
            return [value[field] for value in values if field in value]
        return values

    @property
    def cells_are_text(self) -> bool:
        """Whether a number or a list arrives as the text that spells it."""
        return self.path.suffix.lower() in (".csv", ".tsv", ".tab", ".txt")


@dataclass
class Wanted:
    """What the code under test takes and gives, and which columns the user named."""

    inputs: dict[str, Type]
    returns: Type
    input_column: str = ""
    expected_column: str = ""
    needs_expected: bool = True


def ending(column: str) -> str:
    """The last name in a nested column's path."""
    return column.rpartition(".")[2] or column


def named(columns: Sequence[str], *names: str) -> str | None:
    """The column that has the earliest of these names, or else a nested one that ends in it."""
    nested = (column for name in names for column in columns if parts.named([ending(column)], name))
    return parts.named(columns, *names) or next(nested, None)
