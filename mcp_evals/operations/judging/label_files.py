"""Imports many labels on one judge from a file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mcp_evals.analysis.correction import FEWEST_LABELS
from mcp_evals.datasets.columns import Columns, fold
from mcp_evals.datasets.files import DataFile
from mcp_evals.json_models.feedback import ImportedLabels
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.judging.agreement import agreement_in
from mcp_evals.operations.judging.labelling import Labelling
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import outputs
from mcp_evals.store.feedback import Source
from mcp_evals.store.outputs import FirstTrial
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import as_text, listing, show

_WORDS = dict.fromkeys(("true", "yes", "pass", "passed"), 1.0) | dict.fromkeys(
    ("false", "no", "fail", "failed"), 0.0
)


class _Row(NamedTuple):
    where: str
    case: str
    score: float | None
    reason: str | None


def import_labels(
    settings: Settings,
    file: Path,
    *,
    run: str = "",
    scorer: str = "",
    source: Source = "person",
    random_sample: bool = False,
) -> ImportedLabels:
    """Store the columns `case`, `score` and, if it is there, `reason`: all rows, or none if one is wrong.

    `random_sample` is the user's word that the cases were picked at random, so they may correct the score.
    """
    rows = list(_rows(file))
    with open_history(settings) as history:
        labelling = Labelling(history, find_run(settings, history, run or "latest"), scorer)
        record, name = labelling.run, labelling.name
        by_id = {trial.case_id: trial for trial in outputs.first_trials(history, record.id)}
        labelled = _by_case(rows, outputs.case_ids(history, record.id), record.id)
        scored: list[tuple[FirstTrial, _Row]] = [
            (by_id[case_id], row)
            for case_id, row in labelled.items()
            if case_id in by_id and by_id[case_id].verdict(name) is not None
        ]
        with history.writing():
            for trial, row in scored:
                number = None
                if row.score is not None:
                    number = labelling.add_feedback(trial, source, row.score, row.reason)
                if random_sample and source == "person":
                    labelling.add_draw(
                        trial, None if row.score is None else labelling.passes(row.score), number
                    )
        report = agreement_in(history, name, record)
    blank = sum(row.score is None for _, row in scored)
    is_corrected = any(judge.corrected for judge in report.judges)
    return ImportedLabels(
        judges=report.judges,
        awaiting_rescore=report.awaiting_rescore,
        run=record.id,
        scorer=name,
        imported=len(scored) - blank,
        blank=blank,
        unscored=len(labelled) - len(scored),
        random_sample=random_sample,
        notes=list(
            _notes(source, random_sample=random_sample, is_corrected=is_corrected, trials=record.trials)
        ),
    )


def _notes(source: Source, *, random_sample: bool, is_corrected: bool, trials: int) -> Iterator[str]:
    if source != "person":
        yield "They are a model's labels, so they do not correct the score."
    elif not random_sample:
        yield "They were not marked as a random sample, so they do not correct the score."
    elif not is_corrected:
        yield f"A corrected score needs {FEWEST_LABELS} random labels, with at most a quarter left blank."
    if trials > 1:
        yield "Each label was taken to be about its case's first trial."


def _rows(file: Path) -> Iterator[_Row]:
    count = 0
    for record in DataFile(file, Columns("case", "score", None)).records():
        cells, where = (
            {fold(str(key)): value for key, value in record.cells.items()},
            f"{file.name}:{record.number}",
        )
        if "case" not in cells or "score" not in cells:
            raise DataError(f"{where} needs the columns case and score, and has {listing(record.cells)}.")
        case = cells["case"]
        if isinstance(case, float) and case.is_integer():
            case = int(case)
        reason = cells.get("reason") or cells.get("note")
        count += 1
        yield _Row(where, as_text(case), _score(cells["score"], where), as_text(reason) if reason else None)
    if not count:
        raise DataError(
            f"{file.name} holds no labels. It needs a row for each, with the columns case and score."
        )


def _score(cell: Any, where: str) -> float | None:
    text = "" if cell is None else str(cell).strip().lower()
    if not text:
        return None
    try:
        score = _WORDS[text] if text in _WORDS else float(text.replace(",", "."))
    except ValueError:
        score = -1
    if not 0 <= score <= 1:
        raise DataError(
            f"{where} has the score {show(cell)}. Give a number from 0 to 1, or pass or fail. "
            "Nothing was imported."
        )
    return score


def _by_case(rows: list[_Row], case_ids: set[str], run_id: str) -> dict[str, _Row]:
    found: dict[str, _Row] = {}
    for row in rows:
        case_id = row.case if row.case in case_ids else row.case.strip()
        if case_id not in case_ids:
            raise DataError(
                f"{row.where} names the case {show(row.case)}, which run {run_id} lacks or holds out. "
                "Give whole ids, as its results and exports do. Nothing was imported."
            )
        if case_id in found and found[case_id].score != row.score:
            raise DataError(
                f"{found[case_id].where} and {row.where} give the case {show(case_id)} different scores. "
                "Keep one. Nothing was imported."
            )
        found[case_id] = row
    return found
