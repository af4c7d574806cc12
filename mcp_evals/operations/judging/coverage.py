"""Says when a judge's gain rests on outputs that no person has labelled."""

import json
from contextlib import suppress

from mcp_evals.analysis import agreement
from mcp_evals.analysis.correction import FEWEST_LABELS
from mcp_evals.analysis.credit import is_same_version
from mcp_evals.operations.judging.labels import match_labels
from mcp_evals.store import cases, feedback, outputs, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError
from mcp_evals.support.text import plural


def unlabelled_gain(history: History, old: RunRecord, new: RunRecord) -> str | None:
    """A sentence, if a labelled judge scores changed outputs higher and its labels are on other outputs.

    An edit can fool a judge in a way that no earlier output did, so its agreement says nothing of these.
    """
    from_people = [one for one in feedback.of_eval(history, new.eval) if one.source == "person"]
    for name in new.deciding if from_people else ():
        labels = match_labels(history, new, name, from_people).labels
        is_judge = (
            new.scorers[name].model or agreement.standing([one.verdicts for one in labels]) != "unchecked"
        )
        if not (labels and is_judge):
            continue
        risen = _risen_outputs(history, old, new, name)
        covered = len(risen & {(one.given.subject_id, one.given.output_hash) for one in labels})
        if covered < min(len(risen) / 2, FEWEST_LABELS):
            extent = f"Labels cover only {covered} of" if covered else "No label covers"
            return (
                f"{extent} the {plural(len(risen), 'new output')} that {name} scores higher than in "
                f"{old.id}. It was checked on other outputs and may be fooled, so have a person label some."
            )
    return None


def unlabelled_gain_since_labels(history: History, run: RunRecord) -> str | None:
    """The same, against the latest earlier run in which a person gave a label."""
    labelled = []
    for run_id in {one.run_id for one in feedback.of_eval(history, run.eval) if one.source == "person"}:
        with suppress(NotFoundError):
            labelled.append(runs.get(history, run_id or ""))
    old = max((one for one in labelled if one.number < run.number), key=lambda one: one.number, default=None)
    # Without an edit, nothing can have learnt to fool the judge.
    return unlabelled_gain(history, old, run) if old and not is_same_version(old, run) else None


def _risen_outputs(
    history: History, old: RunRecord, new: RunRecord, name: str
) -> set[tuple[str, str | None]]:
    """Each as its case and hash."""
    before, after = (
        {
            case_id: json.loads(text).get(name)
            for case_id, text in cases.columns(history, run.id, "id", "scores")
        }
        for run in (old, new)
    )
    risen = [case_id for case_id, score in before.items() if (after.get(case_id) or 0) > (score or 0)]
    then, now = (
        {(trial.case_id, trial.output_hash) for trial in outputs.first_trials(history, run.id, risen)}
        for run in (old, new)
    )
    return {*(now - then)}
