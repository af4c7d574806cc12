"""Reads a classifier's labels from the expectations and outputs that a run has stored."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from mcp_evals.core.case import ABSENT
from mcp_evals.core.metric import LabelSettings
from mcp_evals.core.templates import look_up
from mcp_evals.core.value_reading import parsed
from mcp_evals.scorers.cells import TRUTH_VALUES, items_in_text, parsed_cell
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import show

# A case has several where its expectation is a list.
Labels = frozenset[str]
NO_LABEL = "null"
_PROBABILITY = re.compile(r"0\.\d+|\d(\.\d+)?e-\d+")


class StoredAnswers(NamedTuple):
    """A case as JSON text: its expectation, and for each trial a list of its output and its error."""

    expected: str
    trials: str
    # Where the label is in a structured output.
    on: str | None = None


class Labelled(NamedTuple):
    """A case's right labels, and those of each trial. A trial that errored has None."""

    expected: Labels
    given: tuple[Labels | None, ...]


class LabelReader:
    """Labels are text, spelled so that 1, 1.0 and the cell "1" are one label."""

    def __init__(self, settings: LabelSettings) -> None:
        self._settings = settings
        self._saw_booleans = isinstance(settings["positive"], bool)
        self._reads_truth_values = False

    def read(self, cases: Iterable[StoredAnswers]) -> dict[StoredAnswers, Labelled]:
        """Cases with a blank expectation are left out. A value that is no label is an error."""
        distinct = set(cases)
        found = {case: labelled for case in distinct if (labelled := self._labelled(case))}
        if self._saw_booleans:
            # Only now is it known that a cell such as "Yes" stands for True.
            self._reads_truth_values = True
            found = {case: labelled for case in distinct if (labelled := self._labelled(case))}
        if not any(NO_LABEL in labelled.expected for labelled in found.values()):
            found = {case: _with_none_as_error(labelled) for case, labelled in found.items()}
        _check_comparable(found.values())
        return found

    def label(self, value: Any) -> str:
        """The label that one value stands for."""
        if isinstance(value, str):
            text = unicodedata.normalize("NFC", value.strip() if self._settings["strip"] else value)
            text = text.casefold() if self._settings["ignore_case"] else text
            # pandas writes a column of whole numbers as 1.0 once it has a blank.
            if text.endswith(".0") and text[:-2].lstrip("-").isdecimal():
                text = text[:-2]
        elif isinstance(value, dict | list):
            raise ScorerError(f'{show(value)} is not a label. Name the part that is, as in on="label".')
        else:
            self._saw_booleans |= isinstance(value, bool)
            text = json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)
        if self._reads_truth_values and text.lower() in TRUTH_VALUES:
            return json.dumps(TRUTH_VALUES[text.lower()])
        return text

    def _labelled(self, case: StoredAnswers) -> Labelled | None:
        expected, trials = json.loads(case.expected), json.loads(case.trials)
        if case.on and (inner := _at(parsed_cell(expected), case.on)) is not ABSENT:
            expected = inner
        # NaN is stored as "nan".
        if expected in ("", "nan"):
            return None
        outputs = [_part(output, case.on) for output, error in trials if error is None]
        if any(isinstance(output, list) for output in outputs) and isinstance(expected, str):
            expected = items_in_text(expected)
        elif isinstance(expected, str) and expected.startswith("[") and not outputs:
            expected = parsed_cell(expected)
        if isinstance(expected, list) and any(isinstance(output, str | int | float) for output in outputs):
            raise ScorerError(
                f"expected is the list {show(expected)}, and the output is one label. Give each case one "
                "right label, or return a list."
            )
        errored = (None,) * (len(trials) - len(outputs))
        return Labelled(self._labels(expected), (*map(self._labels, outputs), *errored))

    def _labels(self, value: Any) -> Labels:
        return frozenset(map(self.label, value if isinstance(value, list) else [value]))


def _check_comparable(cases: Collection[Labelled]) -> None:
    """Outputs that are all spelled otherwise, or are all probabilities, would silently score 0."""
    expected = {label for case in cases for label in case.expected}
    given = {label for case in cases for labels in case.given for label in labels or ()}
    if not given or given & expected:
        return
    example = show(min(given))
    if {label.strip().casefold() for label in given} <= {label.strip().casefold() for label in expected}:
        raise ScorerError(
            f"Every output, such as {example}, differs from a label in its capitals or spaces. "
            "Pass ignore_case=True or strip=True to the metric."
        )
    if all(map(_PROBABILITY.fullmatch, given)) and not any(map(_PROBABILITY.fullmatch, expected)):
        raise ScorerError(f"The outputs, such as {example}, are probabilities. Return a label instead.")


def _part(output: Any, path: str | None) -> Any:
    if not path or output is None:
        return output
    if (part := _at(parsed(output), path)) is ABSENT:
        raise ScorerError(f"The output {show(output)} has no {path}, which on= names.")
    return part


def _at(value: Any, path: str) -> Any:
    if isinstance(value, dict):
        return look_up(value, path)
    return look_up({"value": value}, f"value.{path.removeprefix('[')}")


def _with_none_as_error(case: Labelled) -> Labelled:
    """Where no case expects None, it is a missing answer and not a class of its own."""
    if not any(given and NO_LABEL in given for given in case.given):
        return case
    return case._replace(
        given=tuple(None if given == frozenset([NO_LABEL]) else given for given in case.given)
    )
