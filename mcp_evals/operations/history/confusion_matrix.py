"""Counts, for each expected label of a run, which labels came out."""

import json
from collections import Counter, defaultdict
from typing import NamedTuple

from mcp_evals.analysis.metrics.labels import LabelReader, Labels, StoredAnswers
from mcp_evals.core.metric import LabelSettings
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.answers import answers
from mcp_evals.store.cases import columns as case_columns
from mcp_evals.store.database import History
from mcp_evals.store.records import Part
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.text import as_text

_MOST_ROWS, _MOST_COLUMNS = 25, 30
_ERROR, _OTHER = "(error)", "(other)"
_FIRST_OUTPUT = "json_extract(trials, '$[0].output', '$[0].error')"
_PLAIN_LABELS = LabelSettings(average=None, positive=None, on=None, ignore_case=False, strip=False)


class ConfusionMatrix(NamedTuple):
    """Each row has a count of trials for each column. `left_out` labels have no row."""

    columns: list[str]
    rows: dict[str, list[int]]
    left_out: int


def confusion_matrix(
    settings: Settings, run_id: str, *, held_out: bool = False, asked: bool = False
) -> ConfusionMatrix | None:
    """Labels are read as the run's F1, precision or recall reads them.

    A run with no such metric has a matrix only if one is `asked` for. Only then is a failure raised.
    """
    with open_history(settings) as history:
        metrics = runs.get(history, run_id).state.metrics.values()
        reading = next((metric["labels"] for metric in metrics if "labels" in metric), None)
        if not (reading or asked):
            return None
        part: Part = "held_out" if held_out else "shown"
        on = reading["on"] if reading else None
        rows = answers(history, run_id, part)
        stored = {row.id: StoredAnswers(row.expected, row.trials, on) for row in rows}
        passed = [stored.get(id) for (id,) in case_columns(history, run_id, "id", status="passed", part=part)]
    cases = Counter(stored.values())
    try:
        labelled = LabelReader(reading or _PLAIN_LABELS).read(cases)
        if not reading:
            known = {label for case in labelled.values() for label in case.expected}
            trials = (labelled[case].given for case in passed if case in labelled)
            _check_passes([any(one is not None and one <= known for one in given) for given in trials])
    except ScorerError as problem:
        if asked:
            raise UsageError(f"A confusion matrix needs outputs that are labels. {problem}") from None
        return None
    given: dict[str, Counter[str]] = defaultdict(Counter)
    for case, labels in labelled.items():
        for output in labels.given:
            given[_name(labels.expected)][_name(output)] += cases[case]
    return _as_matrix(given) if given else None


def check_outputs_are_labels(history: History, run_id: str, part: Part) -> None:
    """For a summary that compares each case's first output with its expectation as text."""
    rows = list(case_columns(history, run_id, "status", "expected", _FIRST_OUTPUT, part=part))
    known = {as_text(json.loads(expected)) for _, expected, _ in rows if expected is not None}
    passed = (json.loads(first)[0] for status, expected, first in rows if status == "passed" and expected)
    _check_passes([as_text(output) in known for output in passed])


def _check_passes(gave_a_label: list[bool]) -> None:
    """Where most of the cases that passed gave no label at all, the scorers compared something else."""
    if gave_a_label.count(False) > len(gave_a_label) / 2:
        raise UsageError(
            f"A confusion matrix needs outputs that are labels, and {gave_a_label.count(False)} of the "
            f"{len(gave_a_label)} cases that passed gave none, as in an eval of tool calls. To see what was "
            "expected and what came instead, ask for the groups."
        )


def _name(labels: Labels | None) -> str:
    return _ERROR if labels is None else ", ".join(sorted(labels)) or "(none)"


def _as_matrix(given: dict[str, Counter[str]]) -> ConfusionMatrix:
    """Of many labels, those with the most mistakes. The rarest outputs share one column."""
    worst_first = sorted(given, key=lambda label: given[label][label] - given[label].total())
    labels = sorted(worst_first[:_MOST_ROWS])
    outputs = sum((given[label] for label in labels), Counter[str]())
    unexpected = [output for output, _ in outputs.most_common() if output not in labels]
    columns = [*labels, *unexpected][:_MOST_COLUMNS]
    rows = {label: [given[label][column] for column in columns] for label in labels}
    if len(labels) + len(unexpected) > len(columns):
        columns.append(_OTHER)
        for label, counts in rows.items():
            counts.append(given[label].total() - sum(counts))
    return ConfusionMatrix(columns, rows, len(given) - len(labels))
