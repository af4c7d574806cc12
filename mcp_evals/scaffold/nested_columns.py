"""Offers the parts of a column of records as columns of their own, such as `answers.text`."""

from mcp_evals.core.case import ABSENT
from mcp_evals.datasets.columns import USUAL, find_column
from mcp_evals.datasets.formats.known import PROMPTFOO
from mcp_evals.datasets.paths import spelled_in, value_at
from mcp_evals.scaffold.data import EXPECTED_NAMES, INPUT_NAMES, Data, Wanted
from mcp_evals.scaffold.parts import named
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import listing


def opened(data: Data, own: list[str], wanted: Wanted) -> list[str]:
    """The columns to choose from, with its parts in place of each that is not wanted whole."""
    columns = []
    for column in own:
        records = [value for value in map(spelled_in, data.values(column)) if isinstance(value, dict)]
        keys = list(dict.fromkeys(str(key) for record in records for key in record))
        in_parts = keys and _is_wanted_in_parts(data, column, keys, own, wanted)
        columns += [f"{column}.{key}" for key in keys] if in_parts else [column]
    made = data.format.made if data.format else {}
    for given in filter(None, (wanted.input_column, wanted.expected_column)):
        if given not in made and not named(columns, given):
            add_to_rows(data, [given])
            if not data.values(given):
                raise DataError(
                    f"{data.path.name} has no column {given!r}. Its columns are {listing(columns, 40)}."
                )
            columns.append(given)
    add_to_rows(data, columns)
    return columns


def add_to_rows(data: Data, columns: list[str]) -> None:
    """Give the sampled rows a cell for each of these columns that is nested."""
    for column in (column for column in columns if "." in column or "[" in column):
        for row in data.rows:
            path = find_column(column, list(row), data.path.name)
            if path and (value := value_at(row, path)) is not ABSENT:
                row[column] = value


def _is_wanted_in_parts(data: Data, column: str, keys: list[str], own: list[str], wanted: Wanted) -> bool:
    if data.format:
        return data.format is PROMPTFOO and column == "vars"
    if named([column], wanted.input_column, wanted.expected_column, "metadata"):
        return False
    if named([column], *EXPECTED_NAMES):
        # Under a usual name, a record is what a function with no annotation is likely to return.
        texts = ("str",) if named([column], *USUAL["expected"]) else ("str", "unknown")
        return wanted.returns.kind in texts and bool(named(keys, *EXPECTED_NAMES, "text"))
    if named(keys, *EXPECTED_NAMES) and not named(own, *EXPECTED_NAMES):
        return True
    if len(wanted.inputs) > 1 and named([column], *INPUT_NAMES):
        return False
    return [kind.kind for kind in wanted.inputs.values()] == ["str"] or bool(named(keys, *wanted.inputs))
