"""Lines up two runs' outputs case by case, and counts which side was preferred."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import NamedTuple

from mcp_evals.analysis import difference
from mcp_evals.analysis.agreement import Verdicts, agreeing
from mcp_evals.analysis.verdicts import picked_for_failing
from mcp_evals.json_models.preference import PairNote, PeoplesTally, Tally
from mcp_evals.operations.comparing.baselines import find_pair
from mcp_evals.operations.judging.corrected import as_rate, clusters_of
from mcp_evals.operations.judging.labelling import shuffled_place
from mcp_evals.project.settings import Settings
from mcp_evals.store import outputs
from mcp_evals.store.database import History
from mcp_evals.store.outputs import FirstTrial
from mcp_evals.store.preferences import PairLabel, PairOutcome
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import UsageError


class OutputPair(NamedTuple):
    """A case that both runs have, with the same input."""

    baseline: FirstTrial
    candidate: FirstTrial

    @property
    def case_id(self) -> str:
        return self.candidate.case_id

    @property
    def key(self) -> tuple[str, frozenset[str]]:
        """The same whichever run comes first."""
        return self.case_id, frozenset((self.baseline.output_hash, self.candidate.output_hash))

    @property
    def plain_outcome(self) -> PairOutcome | None:
        """Where there is nothing to choose: a side whose task raised loses, and equal outputs tie."""
        if self.baseline.crashed or self.candidate.crashed:
            return "loss" if self.candidate.crashed else "win"
        return "tie" if self.baseline.output_hash == self.candidate.output_hash else None


class PairedRuns(NamedTuple):
    """Two runs and their pairs. Those are in a random order, so that any start of them is a fair sample."""

    baseline: RunRecord
    candidate: RunRecord
    pairs: list[OutputPair]
    # Cases that only one run has, whose input differs, or on which both tasks raised.
    left_out: int


def paired_runs(settings: Settings, history: History, baseline: str, candidate: str) -> PairedRuns:
    """The runs are named, and chosen by default, as for `compare`."""
    with ExitStack() as opened:
        sides = find_pair(settings, history, baseline, candidate, opened, confined=True)
    if any(side.history is not history for side in sides):
        raise UsageError("Outputs are set side by side from two runs of this history, not from an export.")
    old, new = (side.record for side in sides)
    for run in (old, new):
        if run.status == "running":
            raise UsageError(f"Run {run.id} is still running. Wait for it to end, or cancel it.")
    before = {trial.case_id: trial for trial in outputs.first_trials(history, old.id)}
    after = {trial.case_id: trial for trial in outputs.first_trials(history, new.id)}
    shared = [OutputPair(before[case_id], trial) for case_id, trial in after.items() if case_id in before]
    pairs = [
        pair
        for pair in shared
        if pair.baseline.input_hash == pair.candidate.input_hash
        and not (pair.baseline.crashed and pair.candidate.crashed)
    ]
    if not pairs:
        raise UsageError(
            f"Runs {old.id} ({old.eval}) and {new.id} ({new.eval}) share no case with an output, so there is "
            "nothing to set side by side. Name two runs on the same data."
        )
    pairs.sort(key=lambda pair: shuffled_place("pairs", pair.case_id))
    return PairedRuns(old, new, pairs, len(before.keys() | after.keys()) - len(pairs))


def tally(history: History, old: RunRecord, new: RunRecord, by_case: Mapping[str, PairOutcome]) -> Tally:
    """The test is the exact sign test on wins and losses, or a permutation test over the run's clusters."""
    outcomes = list(by_case.values())
    lost, won = ([float(outcome == kind) for outcome in outcomes] for kind in ("loss", "win"))
    change = difference.paired(lost, won, clusters_of(history, new, list(by_case)))
    difference.give_verdicts({"preference": change})
    return Tally(
        wins=change.improved,
        losses=change.regressed,
        ties=outcomes.count("tie"),
        win_rate=None if change.delta is None else (1 + change.delta) / 2,
        ci=((1 + change.ci[0]) / 2, (1 + change.ci[1]) / 2) if change.ci else None,
        p_value=change.p_value,
        # Ties alone do not show that the outputs are the same.
        verdict="inconclusive"
        if change.verdict == "identical" or picked_for_failing(old, new)
        else change.verdict,
    )


def label_key(label: PairLabel) -> tuple[str, frozenset[str]]:
    """As `OutputPair.key`."""
    return label.case_id, frozenset((label.left_hash, label.right_hash))


class Compared(NamedTuple):
    """A pair as far as people's choices are concerned, with the judge's outcome if there is one."""

    key: tuple[str, frozenset[str]]
    candidate_hash: str
    # As in `OutputPair`.
    plain_outcome: PairOutcome | None
    judge_outcome: PairOutcome | None = None


def peoples_tally(
    history: History,
    old: RunRecord,
    new: RunRecord,
    labels: Iterable[PairLabel],
    compared: Iterable[Compared],
) -> PeoplesTally | None:
    """People's choices, with the judge's on the same pairs. None if nobody has chosen between any.

    Pairs that need no choice count as far as people have come in the random order, to keep their true share.
    """
    given = {label_key(label): label for label in labels}
    by_people: dict[str, PairOutcome] = {}
    by_judge: dict[str, PairOutcome] = {}
    alike, notes, is_reached, has_chosen = [], [], True, False
    for pair in sorted(compared, key=lambda pair: shuffled_place("pairs", pair.key[0])):
        case_id, label = pair.key[0], given.get(pair.key)
        if pair.plain_outcome:
            outcome = pair.plain_outcome if is_reached else None
        elif label and label.choice != "skip":
            outcome, has_chosen = _outcome(label, pair.candidate_hash), True
            if label.note:
                notes.append(PairNote(id=case_id, outcome=outcome, note=label.note))
            if pair.judge_outcome not in (None, "error"):
                alike.append(Verdicts(judge=pair.judge_outcome == outcome, label=True))
        else:
            outcome, is_reached = None, is_reached and label is not None
        if outcome and pair.judge_outcome != "error":
            by_people[case_id] = outcome
            by_judge |= {case_id: pair.judge_outcome} if pair.judge_outcome else {}
    if not has_chosen:
        return None
    return PeoplesTally(
        **tally(history, old, new, by_people).model_dump(),
        judge=tally(history, old, new, by_judge) if by_judge else None,
        judge_agreement=as_rate(agreeing(alike)),
        notes=notes,
    )


def _outcome(label: PairLabel, candidate_hash: str) -> PairOutcome:
    if label.choice == "tie":
        return "tie"
    preferred = label.left_hash if label.choice == "left" else label.right_hash
    return "win" if preferred == candidate_hash else "loss"
