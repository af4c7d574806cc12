"""Each scorer's change between two runs, by the test that fits how they were made."""

from collections.abc import Mapping

from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.json_models.comparison import ScorerChange
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.summaries import summary_of
from mcp_evals.store.records import Part, RunRecord


def metric_differences(
    old: Side, new: Side, part: Part, cluster_by: str | None, *, unpaired: bool = False
) -> tuple[dict[str, Difference], list[str]]:
    """They have no verdicts yet. With them, notes on the metrics that could not be compared."""
    if not (old.record.state.metrics or new.record.state.metrics):
        return {}, []
    from mcp_evals.operations.comparing.metrics import metric_changes

    found = metric_changes(old, new, part, cluster_by, unpaired=unpaired)
    return found.differences, found.notes


def plain_changes(differences: Mapping[str, Difference]) -> dict[str, ScorerChange]:
    """As JSON, for a part of the cases, whose errors are not counted apart."""
    return {
        name: ScorerChange(**vars(change), baseline_errors=0, candidate_errors=0)
        for name, change in differences.items()
    }


def metrics_as_json(differences: Mapping[str, Difference], run: RunRecord) -> dict[str, ScorerChange]:
    """Those of the differences that are of the run's metrics."""
    return plain_changes({name: change for name, change in differences.items() if name in run.state.metrics})


def scorer_changes(
    old: Side, new: Side, differences: Mapping[str, Difference], pairing: Pairing
) -> dict[str, ScorerChange]:
    """The differences as JSON gives them. Nothing is identical where only one run has errors."""
    before, after = (summary_of(*side, pairing.part).scorers for side in (old, new))
    found = {}
    for name, change in differences.items():
        if name in new.record.state.metrics:
            continue
        if change.verdict == "identical" and before[name].errors != after[name].errors:
            change.verdict = "inconclusive"
        found[name] = ScorerChange(
            **vars(change),
            baseline_errors=before[name].errors,
            candidate_errors=after[name].errors,
            no_longer_scored=pairing.no_longer_scored[name],
        )
    return found
