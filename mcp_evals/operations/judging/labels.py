"""Sets a judge's verdicts beside the labels on the same outputs, in whichever run they were labelled."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple

from mcp_evals.analysis import agreement
from mcp_evals.analysis.agreement import Verdicts
from mcp_evals.store import outputs, runs
from mcp_evals.store.database import History
from mcp_evals.store.feedback import FeedbackRecord, Judged, newest_of_each
from mcp_evals.store.outputs import FirstTrial
from mcp_evals.store.records import RunRecord, ScorerRecord
from mcp_evals.support.errors import NotFoundError

# Besides the run in question, how many runs with the same judge are searched for a labelled output.
_OTHER_RUNS = 4


def judge_version(scorer: ScorerRecord) -> str:
    """It changes with the scorer's code or rubric, its model and its threshold."""
    return blake2b(
        f"{scorer.hash} {scorer.model} {float(scorer.threshold)}".encode(), digest_size=6
    ).hexdigest()


def judged_in(trial: FirstTrial, name: str, scorer: ScorerRecord) -> Judged | None:
    """What a scorer said of this trial, unless it gave no score."""
    score = trial.scores.get(name)
    if score is None or score.value is None:
        return None
    return Judged(
        value=score.value,
        threshold=scorer.threshold,
        model=scorer.model,
        version=judge_version(scorer),
        passed=score.passed,
    )


class JudgeLabel(NamedTuple):
    """A piece of feedback, read as a verdict on one scorer."""

    given: FeedbackRecord
    # What the scorer said when the feedback was given.
    then: Judged | None
    # What it says in the version that is being checked, in which run, and why.
    now: Judged
    run_id: str | None
    judge_reason: str | None
    passes: bool
    words: str
    # 1 if the judge is too high, and -1 if too low.
    lean: int

    @property
    def verdicts(self) -> Verdicts:
        return Verdicts(judge=self.now.passes, label=self.passes)


def is_about(given: FeedbackRecord, name: str, *, uses_model: bool) -> bool:
    """A thumb labels the output for every judge. A score or a direction labels it for one."""
    if given.scorer == name:
        return given.score is not None or bool(given.direction or given.thumbs)
    return bool(given.thumbs) and uses_model


def label_of(
    given: FeedbackRecord, name: str, now: Judged, run_id: str | None, reason: str | None
) -> JudgeLabel:
    """The feedback, which must be about that scorer, against the scorer's verdict `now`."""
    then = given.judged.get(name)
    if given.scorer == name and given.score is not None:
        passes, words = agreement.label_passes(given.score, now.threshold), f"should be {given.score:g}"
        lean = agreement.lean(Verdicts(now.passes, passes), now.value, given.score)
    elif given.scorer == name and given.direction:
        passes, words = given.direction == "too_low", given.direction.replace("_", " ")
        lean = -1 if passes else 1
        if then and then.value != now.value:
            lean = now.passes - passes
    else:
        passes, words = given.thumbs == "up", f"thumbs {given.thumbs}"
        lean = now.passes - passes
    return JudgeLabel(given, then, now, run_id, reason, passes, words, lean)


@dataclass
class Matched:
    """The labels on one scorer of an eval."""

    labels: list[JudgeLabel] = field(default_factory=list)
    # On outputs that only another version of the scorer has scored.
    unscored: list[FeedbackRecord] = field(default_factory=list)


class _Verdict(NamedTuple):
    judged: Judged
    run_id: str
    reason: str | None


def match_labels(history: History, run: RunRecord, name: str, feedback: Iterable[FeedbackRecord]) -> Matched:
    """The eval's feedback against the version of the scorer `name` that this run has."""
    scorer, matched = run.scorers[name], Matched()
    about = newest_of_each(
        history, (one for one in feedback if is_about(one, name, uses_model=bool(scorer.model)))
    )
    if not about:
        return matched
    version, found = judge_version(scorer), _verdicts_on(history, run, name, about)
    versions = _versions_at_the_time(history, name, about)
    for given in about:
        verdict, then = found.get((given.subject_id, given.output_hash)), given.judged.get(name)
        same_version = versions.get(given.number) in (version, None)
        # Feedback on a case of several trials was given on their joint score.
        if then and same_version and (verdict is None or (verdict.run_id == given.run_id and run.trials > 1)):
            matched.labels.append(label_of(given, name, then, given.run_id, None))
        elif verdict:
            matched.labels.append(label_of(given, name, verdict.judged, verdict.run_id, verdict.reason))
        elif then:
            matched.unscored.append(given)
    return matched


def _verdicts_on(
    history: History, run: RunRecord, name: str, feedback: list[FeedbackRecord]
) -> Mapping[tuple[str, str | None], _Verdict]:
    """By case and output, from this run if it has that output, or else from another with the same judge."""
    scorer = run.scorers[name]
    wanted = {(one.subject_id, one.output_hash) for one in feedback if one.output_hash}
    found: dict[tuple[str, str | None], _Verdict] = {}
    others = outputs.runs_scored_by(history, run.eval, scorer.hash, _OTHER_RUNS)
    for run_id in dict.fromkeys([run.id, *others]):
        if not wanted:
            break
        theirs = scorer if run_id == run.id else runs.get(history, run_id).scorers.get(name)
        if theirs is None or judge_version(theirs) != judge_version(scorer):
            continue
        for trial in outputs.first_trials(history, run_id, {case_id for case_id, _ in wanted}):
            key = (trial.case_id, trial.output_hash)
            if key in wanted and (judged := judged_in(trial, name, scorer)):
                found[key] = _Verdict(judged, run_id, trial.scores[name].reason)
                wanted.remove(key)
    return found


def _versions_at_the_time(
    history: History, name: str, feedback: list[FeedbackRecord]
) -> dict[int, str | None]:
    """By the feedback's number. Where it does not say, its run does, unless that has been removed."""
    unstated = {one.run_id for one in feedback if name in one.judged and not one.judged[name].version}
    of_runs = {}
    for run_id in filter(None, unstated):
        with suppress(NotFoundError):
            of_runs[run_id] = judge_version(runs.get(history, run_id).scorers[name])
    return {
        one.number: one.judged[name].version or of_runs.get(one.run_id or "")
        for one in feedback
        if name in one.judged
    }
