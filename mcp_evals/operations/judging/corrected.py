"""What people's labels add to a run's scores: how each judge stands, and its corrected pass rate."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from hashlib import blake2b
from typing import NamedTuple

from mcp_evals.analysis import agreement, intervals
from mcp_evals.analysis.correction import FEWEST_LABELS, CorrectedRate, Stratum, corrected_rate
from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.json_models.feedback import Corrected, JudgeCheck, Rate
from mcp_evals.operations.judging.labels import judge_version, match_labels
from mcp_evals.store import cases, draws, feedback, outputs
from mcp_evals.store.database import History
from mcp_evals.store.draws import Draw
from mcp_evals.store.outputs import FirstVerdict
from mcp_evals.store.records import RunRecord
from mcp_evals.support.storable import canonical


class Checked(NamedTuple):
    """The fields of a scorer's statistics that come from labels, and so are not cached with the rest."""

    check: JudgeCheck
    corrected: Corrected | None


def checked_scorers(history: History, run: RunRecord) -> dict[str, Checked]:
    """For each scorer that asks a model or that people have labelled."""
    from_people = [one for one in feedback.of_eval(history, run.eval) if one.source == "person"]
    found = {}
    for name, scorer in run.scorers.items():
        pairs = [label.verdicts for label in match_labels(history, run, name, from_people).labels]
        if pairs or scorer.model:
            check = JudgeCheck(
                standing=agreement.standing(pairs),
                agreement=as_rate(agreement.agreeing(pairs)),
                true_positive_rate=as_rate(agreement.agreeing(pairs, label=True)),
                true_negative_rate=as_rate(agreement.agreeing(pairs, label=False)),
            )
            found[name] = Checked(check, corrected_score(history, run, name) if pairs else None)
    return found


def as_rate(share: agreement.Share | None) -> Rate | None:
    """The share in its JSON shape."""
    return Rate(**share._asdict()) if share else None


def population_of(history: History, run: RunRecord) -> str:
    """Equal for two runs only if they have the same cases."""
    ids = canonical(sorted(outputs.case_ids(history, run.id)))
    return blake2b(ids.encode(), digest_size=8).hexdigest()


def corrected_score(history: History, run: RunRecord, name: str) -> Corrected | None:
    """From people's labels on cases that were drawn at random for this very version of the scorer."""
    drawn = draws.for_judge(history, run.eval, name, judge_version(run.scorers[name]))
    if len(drawn) < FEWEST_LABELS:
        return None
    verdicts = outputs.first_verdicts(history, run.id, name)
    judged = [one for one in verdicts if one.passed is not None]
    crashed = len(verdicts) - len(judged)
    answers = answers_in(history, run, drawn)
    design_effect, own_population = _design_effect(history, run, judged), population_of(history, run)
    estimates: list[CorrectedRate] = []
    # Samples from different sets of cases are not pooled, since their cases had different chances.
    for population, sample in _by_population(drawn).items():
        inside = judged if population == own_population else _could_be_drawn(history, judged, sample)
        strata = _strata(inside, {one.case_id for one in sample}, answers)
        outside = len(judged) - len(inside)
        if found := corrected_rate(strata, crashed=crashed, outside=outside, design_effect=design_effect):
            estimates.append(found)
            if population == own_population:
                return Corrected(**found._asdict())
    best = max(estimates, key=lambda estimate: estimate.labels, default=None)
    return Corrected(**best._asdict()) if best else None


def _by_population(drawn: Iterable[Draw]) -> dict[str, list[Draw]]:
    samples = defaultdict(list)
    for draw in drawn:
        samples[draw.population].append(draw)
    return samples


def answers_in(history: History, run: RunRecord, drawn: list[Draw]) -> dict[str, Draw]:
    """By case, the newest draw that was of the output which this run has."""
    by_output = {(one.case_id, one.output_hash): one for one in drawn}
    trials = outputs.first_trials(history, run.id, {one.case_id for one in drawn})
    found = (by_output.get((trial.case_id, trial.output_hash)) for trial in trials)
    return {draw.case_id: draw for draw in found if draw}


def _could_be_drawn(history: History, judged: list[FirstVerdict], sample: list[Draw]) -> list[FirstVerdict]:
    """Those whose case the sampled run had too. None are known to be, once that run has been removed."""
    there = outputs.case_ids(history, sample[-1].run_id)
    return [one for one in judged if one.case_id in there]


def _strata(judged: Iterable[FirstVerdict], drawn_cases: set[str], answers: dict[str, Draw]) -> list[Stratum]:
    strata: dict[bool | None, Stratum] = defaultdict(Stratum)
    for case_id, judge_passed in judged:
        stratum = strata[judge_passed]
        stratum.cases += 1
        if case_id not in drawn_cases:
            continue
        if case_id not in answers or answers[case_id].passed is None:
            stratum.unanswered += 1
        elif answers[case_id].passed:
            stratum.passed += 1
        else:
            stratum.failed += 1
    return list(strata.values())


def _design_effect(history: History, run: RunRecord, judged: Sequence[FirstVerdict]) -> float:
    """Taken from the judge's verdicts, since people's are too few to show it."""
    clusters = clusters_of(history, run, [one.case_id for one in judged])
    if not clusters:
        return 1.0
    return len(judged) / intervals.effective_size([float(bool(one.passed)) for one in judged], clusters)


def clusters_of(history: History, run: RunRecord, case_ids: Sequence[str]) -> list[Hashable]:
    """Each case's cluster. Empty if the run has none."""
    key = run.options.cluster_by
    if not key:
        return []
    metadata = dict(cases.columns(history, run.id, "id", "metadata"))
    return [tuple(metadata_values(metadata.get(case_id), key)) or case_id for case_id in case_ids]
