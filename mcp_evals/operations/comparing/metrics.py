"""How each metric changed between two runs."""

from dataclasses import dataclass, field
from functools import cached_property

from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.metrics import jackknife, own, ready
from mcp_evals.core.metric import MetricRecord
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.run_metrics import labelled_runs, own_estimate, own_result, ready_estimate
from mcp_evals.store.answers import CaseAnswers, answers
from mcp_evals.store.records import Part
from mcp_evals.support.errors import ScorerError


@dataclass
class MetricChanges:
    """A `Difference` for each of the candidate's metrics that the baseline can give too.

    One that could not be compared has `n` of 0, and a note that says why.
    """

    differences: dict[str, Difference] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def metric_changes(
    old: Side, new: Side, part: Part, cluster_by: str | None, *, unpaired: bool = False
) -> MetricChanges:
    """Their verdicts are still to be given, together with the scorers'."""
    found, runs = MetricChanges(), _TwoRuns(old, new, cluster_by, unpaired, part)
    earlier_metrics = old.record.state.metrics
    for name, metric in new.record.state.metrics.items():
        earlier = earlier_metrics.get(name)
        if earlier and (earlier["kind"] == "own") != (metric["kind"] == "own"):
            earlier = None
        try:
            # A ready metric needs only the stored outputs, so the baseline need not have had it.
            if metric["kind"] != "own":
                change = runs.ready_change(earlier or metric, metric)
            elif earlier:
                change = runs.own_change(earlier, metric)
            else:
                raise ScorerError("The baseline does not have it. Rescore the baseline to add it.")
        except ScorerError as problem:
            found.notes.append(f"The metric {name} is not compared. {problem}")
            if not earlier:
                continue
            change = Difference()
        if change.can_differ and (old.record.state.stopped_early or new.record.state.stopped_early):
            # Without noise it is not tested, and so takes no share of the correction from the scorers.
            change.p_value, change.noise = 1.0, 0.0
            found.notes.append(f"The metric {name} gets no verdict from a run that stopped early.")
        change.lower_is_better = metric.get("lower_is_better", False)
        found.differences[name] = change
    for name in earlier_metrics:
        if name not in new.record.state.metrics:
            found.notes.append(f"Only the baseline has the metric {name}, so that is not compared.")
    return found


@dataclass
class _TwoRuns:
    old: Side
    new: Side
    cluster_by: str | None
    unpaired: bool
    part: Part

    @cached_property
    def _rows(self) -> list[list[CaseAnswers]]:
        sides = (self.old, self.new)
        return [answers(side.history, side.record.id, self.part) for side in sides]

    def ready_change(self, earlier: MetricRecord, metric: MetricRecord) -> Difference:
        runs = list(zip(self._rows, (earlier, metric), strict=True))
        formula, (before, after) = labelled_runs(metric, runs, self.cluster_by)
        if self.unpaired:
            return jackknife.unpaired(ready_estimate(formula, before), ready_estimate(formula, after))
        shared = [
            name
            for name, case in after.cases.items()
            if name in before.cases and before.cases[name].expected == case.expected
        ]
        pairs = [(before.cases[name], after.cases[name]) for name in shared]
        return ready.paired(
            formula, pairs, [after.clusters[name] for name in shared] if self.cluster_by else ()
        )

    def own_change(self, earlier: MetricRecord, metric: MetricRecord) -> Difference:
        before, after = (own_result(one, self.part) for one in (earlier, metric))
        if earlier.get("hash") != metric.get("hash"):
            raise ScorerError("Its function changed. Rescore the baseline, and compare from that run.")
        if any(side.record.options.cluster_by != self.cluster_by for side in (self.old, self.new)):
            raise ScorerError("Its function was given other clusters. Run both with this cluster_by.")
        if self.unpaired:
            return jackknife.unpaired(*(own_estimate(one, self.part) for one in (earlier, metric)))
        if before["cases_hash"] != after["cases_hash"]:
            raise ScorerError(
                "Its function was given other cases or expectations, so only an unpaired test can compare it."
            )
        return own.paired(before, after)
