"""Which columns of a file are a case's input, expectation and id."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.errors import DataError, UsageError
from mcp_evals.core.text import did_you_mean, listing, show

# A row by column name, with the line or item number that errors give.
Record = tuple[int, dict[str, Any]]

USUAL = {
    "input": ("input", "question"),
    "expected": ("expected", "expectedOutput", "expected_output", "answer"),
    "id": ("id",),
}
_MISSING: Any = object()


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A column's name without the case, spacing and invisible marks that vary between saves."""
    return "".join(character for character in name.casefold() if character.isalnum()) or name


class _AnyCase(dict[str, Any]):
    """Metadata from a header in other capitals: stored in lower case, and found either way."""

    def __missing__(self, key: str) -> Any:
        if key not in self:
            raise KeyError(key)
        return self[key.lower()]

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and super().__contains__(key.lower())

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


class Columns:
    def __init__(
        self, input: str | Sequence[str] | None, expected: str | Sequence[str] | None, id: str | None
    ) -> None:
        self.named = {"input": input, "expected": expected, "id": id}
        for role, given in self.named.items():
            if given is not None and not (
                given and isinstance(given, str | list | tuple) and all(isinstance(n, str) for n in given)
            ):
                raise UsageError(f"{role}= names a column or a list of columns, not {show(given)}.")

    def _names(self, role: str) -> Sequence[str]:
        given = self.named[role]
        return USUAL[role] if given is None else [given] if isinstance(given, str) else given

    def recognised(self, cells: Sequence[Any]) -> int:
        """How much a row looks like the header: 0 if it does not name the input."""
        folded = {fold(cell) for cell in cells if isinstance(cell, str) and len(cell) < 200}
        found = [sum(fold(name) in folded for name in self._names(role)) for role in USUAL]
        return sum(found) if found[0] else 0

    def cases(self, records: Iterable[Record], file: str, unit: str = ":") -> Iterator[Case]:
        layouts: dict[tuple[str, ...], _Layout] = {}
        unseen = {role for role in ("expected", "id") if self.named[role]}
        keys: tuple[str, ...] = ()
        for count, (number, record) in enumerate(records):
            keys = tuple(record)
            if (layout := layouts.get(keys)) is None:
                layout = layouts[keys] = _Layout(self, keys, f"{file}{unit}{number}")
                layouts = layouts if len(layouts) < 1000 else {}
            case = layout.case(record)
            if case.input is ABSENT:
                raise self.missing("input", keys, f"{file}{unit}{number}")
            if unseen:
                unseen -= {"expected"} if case.has_expected else set()
                unseen -= {"id"} if "id" in layout.paths else set()
                if unseen and count > 10_000:
                    break
            yield case
        if unseen and keys:
            raise self.missing(min(unseen), keys, file)

    def check_header(self, header: Sequence[str], where: str) -> None:
        layout = _Layout(self, tuple(header), where)
        for role in USUAL:
            if role not in layout.paths and (self.named[role] or role == "input"):
                raise self.missing(role, header, where)

    def missing(self, role: str, present: Sequence[str], where: str) -> DataError:
        folded = {fold(name) for name in present}
        lacking = [name for name in self._names(role) if fold(name) not in folded] or [role]
        what = (
            f"no column {show(lacking[0])}.{did_you_mean(lacking[0], present)}"
            if self.named[role]
            else f"no column for the {role}."
        )
        others = {fold(name) for other in USUAL if other != role for name in self._names(other)}
        example = show(next((name for name in present if fold(name) not in others), "text"))
        return DataError(
            f"{where} has {what} Its columns are {listing(present, 40)}. Name one, as in {role}={example}."
        )


class _Layout:
    """Where each role is found in records that have these keys."""

    def __init__(self, columns: Columns, keys: tuple[str, ...], where: str) -> None:
        self._keys, self._where, self._recased = keys, where, False
        self.paths: dict[str, Any] = {}
        used: set[str] = set()
        for role, given in sorted(columns.named.items(), key=lambda item: item[1] is None):
            names = columns._names(role)
            if given is None:
                found = next(
                    (path for name in names if (path := self._find(name)) and path[0] not in used), None
                )
                paths = {role: found}
            else:
                paths = {name: self._find(name) for name in names}
            if all(paths.values()):
                self.paths[role] = paths if isinstance(given, list | tuple) else next(iter(paths.values()))
                used.update(path[0] for path in paths.values() if path and len(path) == 1)
        self._others = [key for key in keys if key not in used]

    def _find(self, name: str) -> tuple[str, ...] | None:
        """The key itself, one that differs in case or spacing, or a dotted path into nested data."""
        if name in self._keys:
            return (name,)
        alike = [key for key in self._keys if fold(key) == fold(name)]
        if len(alike) > 1:
            raise DataError(
                f"{self._where} has the columns {listing(map(show, alike))}. Name the one you mean exactly."
            )
        if alike:
            self._recased |= alike[0].strip() != name and alike[0].strip().lower() == name.lower()
            return (alike[0],)
        first, *rest = name.split(".")
        return (first, *rest) if rest and first in self._keys else None

    def case(self, record: dict[str, Any]) -> Case:
        paths = self.paths
        name = _value(record, paths.get("id"))
        case = Case(
            _value(record, paths.get("input")),
            _value(record, paths.get("expected")),
            None,
            None if name is ABSENT or name == "" else name,
        )
        if self._others:
            others = {key: record[key] for key in self._others}
            if isinstance(others.get("metadata", _MISSING), dict | None):
                others = {**(others.pop("metadata") or {}), **others}
            case.metadata = (
                _AnyCase({key.lower(): value for key, value in others.items()}) if self._recased else others
            )
        return case


def _value(record: dict[str, Any], path: Any) -> Any:
    if path is None:
        return ABSENT
    if type(path) is dict:
        return {name: found for name, own in path.items() if (found := _value(record, own)) is not ABSENT}
    value: Any = record
    for key in path:
        value = value.get(key, ABSENT) if type(value) is dict else ABSENT
    return value
