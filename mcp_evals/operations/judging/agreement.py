"""Measures judges against the feedback on what they scored."""

from collections import Counter, defaultdict

from mcp_evals.analysis.agreement import Verdicts, agreeing, cohens_kappa
from mcp_evals.analysis.intervals import wilson
from mcp_evals.json_models.feedback import Agreement, AgreementReport, AwaitingRescore, Disagreement
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.judging.corrected import as_rate, corrected_score
from mcp_evals.operations.judging.labels import (
    JudgeLabel,
    Matched,
    is_about,
    label_of,
    match_labels,
)
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import feedback, runs, traces
from mcp_evals.store.database import History
from mcp_evals.store.feedback import FeedbackRecord, Source, newest_of_each
from mcp_evals.store.records import RunRecord

_SOURCES: tuple[Source, ...] = ("person", "model")
_RUNS_SEARCHED = 50


def judge_agreement(settings: Settings, scorer: str = "", run: str = "") -> AgreementReport:
    """Each judge as it is in its eval's newest run, or only the judges of `run`.

    People's labels and models' are never pooled. The newest label of each on an output counts.
    """
    with open_history(settings) as history:
        return agreement_in(history, scorer, find_run(settings, history, run) if run else None)


def agreement_in(history: History, scorer: str, run: RunRecord | None) -> AgreementReport:
    """`judge_agreement` on a history that is open."""
    by_eval: dict[str | None, list[FeedbackRecord]] = defaultdict(list)
    all_given = feedback.of_eval(history, run.eval) if run else feedback.everything(history)
    for given in all_given:
        by_eval[given.eval].append(given)
    if None in by_eval:
        by_eval[None] = _with_shared_titles(by_eval[None])
    report = AgreementReport(judges=[])
    for eval_name, about_eval in by_eval.items():
        candidates = [run] if run else _newest_runs(history, eval_name)
        names = {name for given in about_eval for name in given.judged}
        names.update(*(record.scorers for record in candidates[:1]))
        for name in sorted(name for name in names if scorer in ("", name, name.rpartition("/")[2])):
            current = next((record for record in candidates if name in record.scorers), None)
            if current:
                _add(report, history, current, name, match_labels(history, current, name, about_eval))
            elif not run:
                _add(report, history, None, name, _as_they_were(history, name, about_eval))
    report.judges.sort(key=lambda judge: (judge.scorer, judge.eval or "", judge.source != "person"))
    return report


def _newest_runs(history: History, eval_name: str | None) -> list[RunRecord]:
    if eval_name is None:
        return []
    found, _ = runs.search(history, name=eval_name, limit=_RUNS_SEARCHED)
    own = [record for record in found if record.eval == eval_name]
    return sorted(own, key=lambda record: record.status != "completed")


def _with_shared_titles(given: list[FeedbackRecord]) -> list[FeedbackRecord]:
    """Each trace titles its scorers among its own. Here they are titled among those of all traces."""

    def named(one: FeedbackRecord) -> dict[str, tuple[str | None, str]]:
        return {key: (was.place, key.removeprefix(f"{was.place}/")) for key, was in one.judged.items()}

    among, retitled = {scorer for one in given for scorer in named(one).values()}, []
    for one in given:
        titles = {key: traces.scorer_title(*scorer, among) for key, scorer in named(one).items()}
        judged = {titles[key]: was for key, was in one.judged.items()}
        retitled.append(one.replace(judged=judged, scorer=titles.get(one.scorer or "")))
    return retitled


def _as_they_were(history: History, name: str, given: list[FeedbackRecord]) -> Matched:
    """For traced calls, and for a scorer that no stored run has, only the verdicts of the time are known."""
    scored = [one for one in given if name in one.judged]
    about = [one for one in scored if is_about(one, name, uses_model=bool(one.judged[name].model))]
    return Matched(
        [label_of(one, name, one.judged[name], one.run_id, None) for one in newest_of_each(history, about)]
    )


def _add(
    report: AgreementReport, history: History, run: RunRecord | None, name: str, matched: Matched
) -> None:
    for source in _SOURCES:
        if labels := [label for label in matched.labels if label.given.source == source]:
            judge = _agreement(name, source, labels)
            judge.run = run.id if run else None
            if run and source == "person":
                judge.corrected = corrected_score(history, run, name)
            removed = _removed(history, {one.run_id for one in judge.disagreements})
            for one in judge.disagreements:
                one.removed = one.run_id in removed
            report.judges.append(judge)
    waiting = Counter(one.run_id for one in matched.unscored)
    # The outputs of a removed run cannot be scored again.
    for run_id in _removed(history, set(waiting)):
        del waiting[run_id]
    if run and waiting:
        ((commonest, _),) = waiting.most_common(1)
        report.awaiting_rescore.append(
            AwaitingRescore(eval=run.eval, scorer=name, labels=waiting.total(), run=commonest or "")
        )


def _removed(history: History, run_ids: set[str | None]) -> set[str]:
    return {run_id for run_id in run_ids if run_id and runs.find(history, run_id) is None}


def _agreement(scorer: str, source: Source, labels: list[JudgeLabel]) -> Agreement:
    pairs, leans = [label.verdicts for label in labels], [label.lean for label in labels]
    differing = [label for label in labels if label.now.passes != label.passes]
    share = 1 - len(differing) / len(labels)
    held_back = [label for label in labels if label.given.held_back]
    before = [
        Verdicts(judge=label.then.passes, label=label.passes)
        for label in held_back
        if label.then and label.then.version != label.now.version
    ]
    return Agreement(
        scorer=scorer,
        source=source,
        eval=labels[0].given.eval,
        run=None,
        labels=len(labels),
        agreement=share,
        ci=wilson(share, len(labels)),
        true_positive_rate=as_rate(agreeing(pairs, label=True)),
        true_negative_rate=as_rate(agreeing(pairs, label=False)),
        kappa=cohens_kappa(pairs),
        lean=sum(leans) / len(labels),
        too_high=leans.count(1),
        too_low=leans.count(-1),
        corrected=None,
        held_back=as_rate(agreeing([label.verdicts for label in held_back])),
        held_back_before=as_rate(agreeing(before)),
        disagreements=[_disagreement(label) for label in differing if not label.given.held_back],
    )


def _disagreement(label: JudgeLabel) -> Disagreement:
    return Disagreement(
        run_id=label.run_id,
        subject_id=label.given.subject_id,
        judged=label.now.value,
        label=label.words,
        reason=label.given.reason,
        judge_reason=label.judge_reason,
    )
