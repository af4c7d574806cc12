"""The verdicts on two runs, by the test that fits how they were made."""

from collections.abc import Iterable, Mapping

from mcp_evals.analysis.difference import Difference, give_verdicts
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.analysis.sequential import EARLY_SHARE, Evidence
from mcp_evals.store.records import RunRecord


def paired_differences(
    old: RunRecord, new: RunRecord, pairing: Pairing, scorers: Iterable[str]
) -> dict[str, Difference]:
    """They have no verdicts yet. A run that stopped when it liked needs a test that allows for that."""
    found = {name: pairing.series[name].difference() for name in scorers}
    if old.state.stopped_early or new.state.stopped_early:
        settled = new.state.settled if new.state.settled_against == old.id else {}
        for name, change in found.items():
            series = pairing.series[name]
            evidence = Evidence(
                after - before for before, after in zip(series.before, series.after, strict=True)
            )
            # Against its own baseline, only the cases up to the one that settled it count.
            change.p_value = settled.get(name, evidence.p_value)
            change.test = "anytime-valid sign" if change.test == "mcnemar" else "anytime-valid"
    return found


def judge_pair(old: RunRecord, new: RunRecord, changes: Mapping[str, Difference]) -> None:
    """Give each change its verdict."""
    give_verdicts(changes, share_of_false_alarms(new))
    if picked_for_failing(old, new):
        for change in changes.values():
            if change.verdict != "identical":
                change.verdict, change.cases_needed = "inconclusive", None


def share_of_false_alarms(new: RunRecord) -> float:
    """A run that may stop early has two chances of a false alarm, which share the 5%."""
    if new.state.stopped_early:
        return EARLY_SHARE
    return 1 - EARLY_SHARE if new.state.settled_against and new.options.stop_early else 1.0


def picked_for_failing(old: RunRecord, new: RunRecord) -> bool:
    """Cases chosen because they failed can only improve, so no test on them means anything."""
    picked = [run.scope == "failed" for run in (old, new)]
    return any(picked) and not (all(picked) and old.source == new.source)
