"""Whether a run is credited with a gain on its reference, or too unlike it to be tested."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.analysis.series import HeldOut, Standing, Try, judge_try
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing

# Too few cases to fake a gain.
_HARMLESS_OUTAGES = 5
# The causes that blame a service. Mending any other error is a real gain.
_OUTAGE = re.compile(
    r"connect(ion|error)|time(d )?out|rate.?limit|too many requests|unavailable|overloaded|server.?error"
    r"|bad gateway|urlerror|gaierror|(http|status|code)\D{0,12}(429|5\d\d)\b",
    re.IGNORECASE,
)


class Measured(NamedTuple):
    """A run against its reference."""

    pairing: Pairing
    # Those that can be compared.
    scorers: list[str]
    differences: dict[str, Difference]
    held_out: HeldOut
    # The reference had an outage, and the run lost fewer cases to one.
    fewer_outages: bool = False


def try_run(
    before: Standing, reference: RunRecord, run: RunRecord, measured: Measured, *, whole: bool
) -> tuple[Try | None, str | None]:
    """What the try showed, or else why the series starts anew."""
    renewal = why_renew(run, measured.pairing, measured.scorers)
    if measured.fewer_outages and whole and _same_version(reference, run):
        renewal = renewal or "it is the same code with less of an outage"
    held_out = measured.held_out if measured.held_out.cases and not renewal else None
    tried = judge_try(before, run.id, measured.differences, whole=whole, held_out=held_out)
    # A loss on what still pairs is not excused by new cases or scorers.
    if renewal and tried.verdict not in ("regressed", "mixed"):
        return None, renewal
    return tried, None


def can_be_run_again(reference: RunRecord, run: RunRecord) -> bool:
    """Other code must not become the reference through new cases, where the reference can be run on them."""
    return bool(reference.version and reference.version != run.version and not reference.state.in_process)


def why_renew(run: RunRecord, pairing: Pairing, comparable_scorers: list[str]) -> str | None:
    """Why too little of a run can be compared with the reference. None if enough can."""
    total = pairing.paired + pairing.changed_expectations + pairing.only_in_candidate
    if pairing.paired * 2 < total:
        return f"only {pairing.paired:,} of its {total:,} cases are as they were"
    if len(comparable_scorers) * 2 < len(run.scorers):
        others = [name for name in run.scorers if name not in comparable_scorers]
        return f"its scorers are new or changed ({listing(others, 3)})"
    return None


def _same_version(old: RunRecord, new: RunRecord) -> bool:
    return (
        bool(old.code)
        and all(
            getattr(old, name) == getattr(new, name) for name in ("code", "flags", "prompts", "data_hash")
        )
        and old.state.settings == new.state.settings
    )


def lost_to_outage(errored: Iterable[tuple[str, str | None]]) -> set[str]:
    """Of errored cases' ids and causes, the ids that a failing service cost, if they are enough to matter."""
    found = {case_id for case_id, cause in errored if _OUTAGE.search(cause or "")}
    return found if len(found) > _HARMLESS_OUTAGES else set()


def changed_scorers(old: RunRecord, new: RunRecord) -> list[str]:
    """The scorers of both runs whose code or settings differ."""
    return [name for name, now in new.scorers.items() if old.scorers.get(name, now) != now]


def comparable_scorers(old: RunRecord, new: RunRecord, scoring_alike: Collection[str]) -> list[str]:
    """Those of both runs. One whose code changed counts if it still scores equal outputs alike."""
    changed = changed_scorers(old, new)
    shared = (name for name in new.scorers if name in old.scorers)
    return [name for name in shared if name not in changed or name in scoring_alike]
