"""Finds the cases behind a figure of a run: of a cause, a slice, a wrong field or a kind of evidence."""

from collections.abc import Iterator
from typing import NamedTuple

from mcp_evals.operations.comparing.field_counts import cases_with_wrong
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.summaries import cases_by_evidence, failure_groups
from mcp_evals.operations.history.slicing import NO_VALUE, Slicer, slice_name, slicer_for
from mcp_evals.store import cases
from mcp_evals.store.records import Part


class Selection(NamedTuple):
    """Each is spelt as `results` gives it. A case must meet all that are given."""

    cause: str = ""
    # One of the slices of `by`.
    slice: str = ""
    field: str = ""
    evidence: str = ""


def selected_cases(side: Side, part: Part, wanted: Selection, by: str) -> set[str] | None:
    """Their ids, or None where nothing is selected."""
    found = list(_each_selection(side, part, wanted, by))
    return set.intersection(*found) if found else None


def _each_selection(side: Side, part: Part, wanted: Selection, by: str) -> Iterator[set[str]]:
    history, run = side
    if wanted.cause:
        groups = (group for group in failure_groups(history, run.id, part) if group.cause == wanted.cause)
        positions = {position for group in groups for position in group.positions}
        rows = cases.columns(history, run.id, "id", "position", part=part)
        yield {name for name, position in rows if position in positions}
    if wanted.slice:
        # A live run may have no case with that key yet.
        slicer = slicer_for(history, run, by, part) or Slicer((), tuple)
        rows = cases.columns(history, run.id, "id", *slicer.columns, part=part)
        yield {
            name
            for name, *cells in rows
            if wanted.slice in map(slice_name, slicer.values(*cells) or [NO_VALUE])
        }
    if wanted.field:
        yield cases_with_wrong(wanted.field, side, part)
    if wanted.evidence:
        yield set(cases_by_evidence(history, run.id, part).get(wanted.evidence, ()))
