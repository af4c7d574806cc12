"""Parquet."""

import datetime
import inspect
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mcp_evals.datasets.columns import DataRow
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import DataError


class MissingExtraError(DataError):
    """pyarrow is not installed beside mcp-evals."""


def read(path: Path) -> Iterator[DataRow]:
    """The file's rows, read with our pyarrow or, if we have none, with the project's."""
    try:
        yield from _records(path)
    except MissingExtraError:
        if find_spec("pyarrow") is None:
            raise
        yield from inspect.unwrap(_records)(path)


@delegated()
def _records(path: Path) -> Iterator[DataRow]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise MissingExtraError(
            f"Reading {path.name} needs pyarrow. Install mcp-evals with its parquet extra, or add pyarrow "
            "to the project."
        ) from None
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            types = " ".join(map(str, file.schema_arrow.types))
            has_times = "timestamp" in types or "duration" in types
            rows = (row for batch in file.iter_batches(2000) for row in _as_meant(batch).to_pylist())
            for number, row in enumerate(rows, 1):
                row.pop("__index_level_0__", None)
                if any(value is not None for value in row.values()):
                    yield DataRow(number, _with_standard_times(row) if has_times else row)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as problem:
        raise DataError(f"{path.name} is not a readable Parquet file ({problem}). Write it again.") from None


def _as_meant(batch: Any) -> Any:
    """A float32 prints as it was meant, as 19.99, and converts with noise."""
    for place, column in enumerate(batch.columns):
        if column.type == "float32":
            batch = batch.set_column(place, batch.schema.names[place], column.cast("string").cast("float64"))
    return batch


def _with_standard_times(value: Any) -> Any:
    """pyarrow gives the times of pandas and pytz where those are installed, which a worker may lack."""
    if isinstance(value, dict):
        return {key: _with_standard_times(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_with_standard_times, value))
    if isinstance(value, datetime.datetime):
        return datetime.datetime.fromisoformat(value.isoformat())
    if isinstance(value, datetime.timedelta):
        return datetime.timedelta(value.days, value.seconds, value.microseconds)
    return value
