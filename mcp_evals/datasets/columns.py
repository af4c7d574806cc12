"""Which columns of a file are a case's input, expectation and id."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.datasets.paths import KeyPath, value_at, without
from mcp_evals.datasets.paths import fold as fold
from mcp_evals.support.errors import DataError, UsageError
from mcp_evals.support.text import did_you_mean, listing, show

# One column; or several, which make a dict with their own names or the given ones as its keys.
Named = str | Sequence[str] | Mapping[str, str]

# Beside one of these, `answer` is often what an earlier model said.
_TRUTH = (
    *("ideal", "ground_truth", "expected_answer", "reference_answer", "correct_answer", "true_answer"),
    *("gold_answer", "golden_answer", "ideal_answer", "ground_truth_answer", "expected_response", "gold"),
)
# Beside one of these, it is unknown which is right. They may be a citation or a language.
_PERHAPS_TRUTH = re.compile(
    r"target|references?|gt|.*truths?|(gold|expected|correct|reference|target)answers"
)
# They stay in the metadata as well, where a template may look for them.
_LIKELY_EXPECTED = (*_TRUTH, "target")
USUAL = {
    "input": ("input", "question", "inputs"),
    "expected": ("expected", "expectedOutput", "expected_output", *_TRUTH, "answer", "target"),
    "id": ("id",),
}
NO_HEADER = "the header is missing. Add a first row that names the columns, such as input and expected."
# A number, a sentence or several words, which columns are seldom called.
_DATA = re.compile(r"[-+$€£]?\d[\d.,/:-]*|.{3,}[?!？！。]|\S+(?:\s+\S+){2,}\.|\S+(?:\s+\S+){4,}", re.DOTALL)
_MOST_LAYOUTS = 1000
# A column that was named is reported as missing once this many records have lacked it.
_MOST_RECORDS_WITHOUT = 10_000


class DataRow(NamedTuple):
    """A row or item of a data file, with the line or item number that errors give."""

    number: int
    cells: dict[str, Any]


def names_truth(name: str) -> bool:
    """Whether a column of this name is likely to hold the right answer."""
    folded = fold(name)
    is_usual = folded in ("answer", "answers", *map(fold, _TRUTH)) or folded.startswith("expected")
    return is_usual or (folded != "target" and bool(_PERHAPS_TRUTH.fullmatch(folded)))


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
    """The columns that the user named for each role. A role with none takes one of its usual names."""

    def __init__(self, input: Named | None, expected: Named | None, id: str | None) -> None:
        self.named: dict[str, Named | None] = {"input": input, "expected": expected, "id": id}
        self._layouts: dict[tuple[str, ...], Layout] = {}
        for role, given in self.named.items():
            if given is not None:
                column_names(role, given)

    def names(self, role: str) -> Sequence[str]:
        """The names under which the role is looked for."""
        given = self.named[role]
        return USUAL[role] if given is None else column_names(role, given)

    def check_not_a_case(self, header: Sequence[Any], below: Sequence[Sequence[Any]], where: str) -> None:
        """Raise if the row that stands for the header reads as one of the cases below it."""
        known = self.recognised(header)
        # A label such as "question" may pass for a column's name, but it then comes again.
        recurring = [
            cell
            for place, cell in enumerate(header)
            if str(cell).strip() and any(row[place : place + 1] == [cell] and row != header for row in below)
        ]
        reads_as_data = any(_DATA.fullmatch(str(cell).strip()) for cell in header)
        if known > 1 or (known and self.named["input"]):
            return
        if (reads_as_data and self.recognised(recurring)) if known else (reads_as_data or recurring):
            raise DataError(
                f"{where} reads as a case, {show(list(header), 60)}, so {NO_HEADER} "
                "If it is the header, name the input's column with input=."
            )

    def recognised(self, cells: Sequence[Any]) -> int:
        """How much a row looks like the header: 0 if it does not name the input."""
        folded = {fold(cell) for cell in cells if isinstance(cell, str) and len(cell) < 200}
        found = [sum(fold(name) in folded for name in self.names(role)) for role in USUAL]
        return sum(found) if found[0] else 0

    def layout(self, record: DataRow, place: str) -> "Layout":
        """Where the roles are in this record. `place` is what precedes its number in an error."""
        keys = tuple(record.cells)
        layout = self._layouts.get(keys)
        if layout is None:
            if len(self._layouts) >= _MOST_LAYOUTS:
                self._layouts.clear()
            layout = self._layouts[keys] = Layout(self, keys, f"{place}{record.number}")
        return layout

    def cases(self, records: Iterable[DataRow], file: str, unit: str = ":") -> Iterator[Case]:
        """A case for each record. `unit` stands between the file's name and a record's number."""
        unseen = {role for role in ("expected", "id") if self.named[role]}
        place, record = file + unit, None
        answer_is_expected: bool | None = None
        for count, record in enumerate(records):
            layout = self.layout(record, place)
            case = layout.case(record.cells)
            if case.input is ABSENT:
                raise self.missing("input", list(record.cells), f"{place}{record.number}")
            if layout.answer_is_expected is not None:
                if answer_is_expected not in (None, layout.answer_is_expected):
                    raise DataError(
                        f"{place}{record.number} differs from earlier cases in whether the right answer is "
                        "in answer or in another column. Name that column with expected=."
                    )
                answer_is_expected = layout.answer_is_expected
            if unseen:
                if case.has_expected:
                    unseen.discard("expected")
                if "id" in layout.paths:
                    unseen.discard("id")
                if unseen and count > _MOST_RECORDS_WITHOUT:
                    break
            yield case
        if unseen and record:
            raise self.missing(min(unseen), list(record.cells), file)

    def check_header(self, header: Sequence[str], where: str) -> None:
        """Raise if the header lacks the input, or a column that was named."""
        layout = Layout(self, tuple(header), where)
        for role in USUAL:
            if role not in layout.paths and (self.named[role] or role == "input"):
                or_none = "" if self.recognised(header) else f" If that row is a case, {NO_HEADER}"
                raise DataError(f"{self.missing(role, header, where)}{or_none}")

    def missing(self, role: str, present: Sequence[str], where: str) -> DataError:
        """The error for a role that none of the columns has."""
        folded = {fold(name) for name in present}
        lacking = [name for name in self.names(role) if fold(name) not in folded] or [role]
        what = (
            f"no column {show(lacking[0])}.{did_you_mean(lacking[0], present)}"
            if self.named[role]
            else f"no column for the {role}."
        )
        others = {fold(name) for other in USUAL if other != role for name in self.names(other)}
        example = show(next((name for name in present if fold(name) not in others), "text"))
        return DataError(
            f"{where} has {what} Its columns are {listing(present, 40)}. Name one, as in {role}={example}."
        )


def column_names(argument: str, given: object) -> Sequence[str]:
    """The value of an argument that names one column or several, as a list."""
    names = [given] if isinstance(given, str) else given
    if isinstance(given, Mapping):
        names = list(given.values())
    if not given or not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise UsageError(f"{argument}= names a column or a list of columns, not {show(given)}.")
    return names


def find_column(name: str, keys: Sequence[str], where: str) -> KeyPath | None:
    """The key itself, one that differs in case or spacing, or a dotted path into nested data."""
    if name in keys:
        return (name,)
    alike = [key for key in keys if fold(key) == fold(name)]
    if len(alike) > 1:
        raise DataError(
            f"{where} has the columns {listing(map(show, alike))}. Name the one you mean exactly."
        )
    if alike:
        return (alike[0],)
    first, *rest = re.sub(r"\[(-?\d+)\]", r".\1", name).split(".")
    return (first, *rest) if rest and first in keys else None


class Layout:
    """Where each role is found in records that have these keys."""

    def __init__(self, columns: Columns, keys: tuple[str, ...], where: str) -> None:
        self._keys, self._where = keys, where
        self._header_is_recased = False
        # For a role that was given a list of columns, the path of each by its name.
        self.paths: dict[str, KeyPath | dict[str, KeyPath]] = {}
        self._used: set[str] = set()
        # The roles that were named choose first.
        for role, given in columns.named.items():
            if given is not None:
                self._place_named(role, given)
        for role, given in columns.named.items():
            if given is None:
                self._place_usual(role)
        self._metadata_keys = [key for key in keys if key not in self._used]
        self.input_keys = [path[0] for path in self._paths_of("input")]
        self.expected_keys = [path[0] for path in self._paths_of("expected")]
        # A right answer that lies inside the input is taken out of it.
        self._hidden = [
            truth
            for truth in self._paths_of("expected")
            if any(truth[:depth] in self._paths_of("input") for depth in range(1, len(truth)))
        ]
        # None if the question does not arise.
        self.answer_is_expected: bool | None = None
        if columns.named["expected"] is None and "answer" in map(fold, keys):
            self._settle_answer()

    def _settle_answer(self) -> None:
        self.answer_is_expected = list(map(fold, self.expected_keys)) == ["answer"]
        rivals = [key for key in self._metadata_keys if _PERHAPS_TRUTH.fullmatch(fold(key))]
        if self.answer_is_expected and rivals:
            raise DataError(
                f"{self._where} has the columns {self.expected_keys[0]} and {rivals[0]}, and either may hold "
                f"the right answer. Name it, as in expected={show(rivals[0])}."
            )

    def _place_named(self, role: str, given: Named) -> None:
        names = given if isinstance(given, Mapping) else {name: name for name in column_names(role, given)}
        paths = {key: path for key, name in names.items() if (path := self._find(name))}
        if len(paths) == len(names):
            self.paths[role] = paths[given] if isinstance(given, str) else paths
            self._used.update(path[0] for path in paths.values() if len(path) == 1)

    def _place_usual(self, role: str) -> None:
        for name in USUAL[role]:
            path = self._find(name)
            if path and path[0] not in self._used:
                self.paths[role] = path
                if name not in _LIKELY_EXPECTED:
                    self._used.add(path[0])
                return

    def _find(self, name: str) -> KeyPath | None:
        path = find_column(name, self._keys, self._where)
        if path and path[0].strip() != name and path[0].strip().lower() == name.lower():
            self._header_is_recased = True
        return path

    def _paths_of(self, role: str) -> list[KeyPath]:
        found = self.paths.get(role, {})
        return list(found.values()) if isinstance(found, dict) else [found]

    def case(self, cells: dict[str, Any]) -> Case:
        """The case that a record makes. Its input is `ABSENT` if the record has none."""
        paths, shown = self.paths, cells
        for truth in self._hidden:
            shown = without(shown, truth)
        name = _value(cells, paths.get("id"))
        case = Case(
            _value(shown, paths.get("input")),
            _value(cells, paths.get("expected")),
            None,
            None if name is ABSENT or name == "" else name,
        )
        if self._metadata_keys:
            metadata = {key: cells[key] for key in self._metadata_keys}
            if isinstance(metadata.get("metadata", ABSENT), dict | None):
                metadata = {**(metadata.pop("metadata") or {}), **metadata}
            if self._header_is_recased:
                metadata = _AnyCase({str(key).lower(): value for key, value in metadata.items()})
            case.metadata = metadata
        return case


def _value(cells: dict[str, Any], path: KeyPath | dict[str, KeyPath] | None) -> Any:
    if path is None:
        return ABSENT
    if isinstance(path, dict):
        return {name: found for name, own in path.items() if (found := value_at(cells, own)) is not ABSENT}
    return cells[path[0]] if len(path) == 1 else value_at(cells, path)
