"""Turns plain scores into what the rules take, as `operations.comparing.findings` does with stored runs."""

from array import array
from collections.abc import Mapping, Sequence

from mcp_evals.analysis.pairing import Pairing, Series
from mcp_evals.analysis.verdicts import Findings, paired_differences
from mcp_evals.store.records import RunRecord, ScorerRecord

SCORER = "s"
# Each scorer's value for every case, or the values of SCORER alone. A case passes with a 1 from all.
Scores = Mapping[str, Sequence[float]] | Sequence[float]


def findings(
    before: Scores,
    after: Scores,
    run_id: str = "new",
    *,
    held_out: tuple[Scores, Scores] | None = None,
    trials: tuple[int, int] = (1, 1),
) -> Findings:
    """Of two complete runs on the same cases."""
    before, after = (one if isinstance(one, Mapping) else {SCORER: one} for one in (before, after))
    old, new = _record("old", before, trials[0]), _record(run_id, after, trials[1])
    pairing = Pairing(paired=new.total)
    for name in after:
        pairing.series[name] = Series(array("d", before[name]), array("d", after[name]))
    for position, (was, now) in enumerate(zip(_passes(before), _passes(after), strict=True)):
        if was != now:
            pairing.changes["fixed" if now else "broken"].extend((position, position))
    changes = paired_differences(old, new, pairing, after, is_lopsided=old.trials != new.trials)
    return Findings(old, new, pairing, changes, held_out=findings(*held_out).changes if held_out else {})


def _passes(scores: Mapping[str, Sequence[float]]) -> list[bool]:
    return [lowest == 1 for lowest in map(min, zip(*scores.values(), strict=True))]


def _record(run_id: str, scores: Mapping[str, Sequence[float]], trials: int) -> RunRecord:
    return RunRecord(
        id=run_id,
        eval="made up",
        file=None,
        status="completed",
        started_at="",
        total=len(next(iter(scores.values()))),
        trials=trials,
        scorers=dict.fromkeys(scores, ScorerRecord(threshold=1.0, aggregate="Mean", model=None, hash="")),
    )
