"""Verdicts over a series of tries against one reference.

Each try is one more chance of a false alarm, so the tries share the 5% between them. This is alpha-spending,
a Bonferroni correction for a series of unknown length (Foster and Stine 2008; Tian and Ramdas 2021).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from mcp_evals.analysis import significance
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.significance import ALPHA
from mcp_evals.analysis.verdicts import Findings, Verdicts, judge
from mcp_evals.support.record import Record

Confirmation = Literal["confirmed", "unconfirmed"]
# Each answer tells a little about the held-out cases, and the bar for the next one is higher.
WORN_OUT_AT = 10
_EARLIER_KEPT = 20


class Standing(Record):
    """Where an eval's series of tries stands after a run. The next run starts from it."""

    # The id of the reference, if there is one yet.
    reference: str | None = None
    # The references before it, newest first.
    earlier: Sequence[str] = ()
    # Runs since the reference was set, and those of them that took a share of the false alarms.
    tries: int = 0
    tests: int = 0
    # What the last test saw, to know a mere repeat of it.
    last_result: str = ""
    # How often the held-out cases were consulted: since the reference was set, and in all.
    looks: int = 0
    consultations: int = 0
    # How many held-out cases there were when that count began.
    consulted_cases: int = 0
    # The run that the advice has kept so far, and the one that it replaced. Older standings have neither.
    best: str | None = None
    runner_up: str | None = None
    # The first run, or the last that was accepted, and how many other versions have been tried since.
    start: str | None = None
    edits: int = 0
    # On a branch: the commit at which it left the trunk, for which `start` and `edits` then stand.
    fork: str | None = None
    trunk_start: str | None = None
    # The version of the last run, to tell an edit from a repeat.
    last_version: str | None = None
    # Extra trials showed that the application gives the same outputs every time.
    is_steady: bool = False

    @property
    def kept(self) -> str | None:
        return self.best or self.reference

    def with_reference(self, run_id: str) -> "Standing":
        """A new series. The held-out cases stay as worn as they are."""
        earlier = [name for name in (self.reference, *self.earlier) if name and name != run_id]
        return self.replace(
            reference=run_id, earlier=earlier[:_EARLIER_KEPT], tries=0, tests=0, last_result="", looks=0
        )

    def begun_with(self, run_id: str) -> "Standing":
        """The run is all three: the reference, the best and the start."""
        return self.with_reference(run_id).replace(best=run_id, runner_up=None, start=run_id, edits=0)


def merged(newer: Standing, older: Standing, is_better: Callable[[str, str], bool]) -> Standing:
    """Where two branches meet, a reference that replaced the other holds, or else the better one."""
    if newer.reference == older.reference and newer.kept and older.kept and newer.kept != older.kept:
        return newer.replace(best=older.kept, runner_up=None) if is_better(older.kept, newer.kept) else newer
    if not older.reference or older.reference in (newer.reference, *newer.earlier):
        return newer
    if not newer.reference or newer.reference in older.earlier:
        return older
    return older if is_better(older.reference, newer.reference) else newer


def share_of(test: int) -> float:
    """The part of the false alarms for the first, second... test: 1/3, 1/6, 1/10... They add up to 1."""
    return 2 / ((test + 1) * (test + 2))


class Try(NamedTuple):
    """What a try showed. `confirmation` is None unless the held-out cases were consulted."""

    judged: Verdicts
    standing: Standing
    confirmation: Confirmation | None = None
    # They did not confirm the gain, but a gain of that size would look no different on so few.
    too_few_held_out: bool = False


def next_share(before: Standing) -> float:
    return share_of(before.tests + 1)


def judge_try(before: Standing, found: Findings, *, may_move: bool = True, cases_held_out: int = 0) -> Try:
    """Judge a run against the reference, and move the reference if that is due.

    Only a run that `may_move` it consults the held-out cases.
    """
    standing = before.replace(tries=before.tries + 1)
    differences = {name: found.changes[name] for name in found.deciding}
    result = _result(differences)
    share = share_of(before.tests) if result == before.last_result else next_share(before)
    if result != before.last_result and _could_be_real(differences, share):
        standing = standing.replace(tests=before.tests + 1, last_result=result)
    judged = judge(found, share)
    if not may_move or judged.verdict != "improved" or judged.obstacles:
        return Try(judged, standing)
    if not cases_held_out:
        return Try(judged, standing.with_reference(found.new.id))
    standing = _consulted(standing, cases_held_out)
    gains = {
        name: judged.changes[name].gain for name in found.leads if judged.changes[name].verdict == "improved"
    }
    if _confirms(found.held_out, gains, share_of(standing.looks)):
        return Try(judged, standing.with_reference(found.new.id), "confirmed")
    return Try(judged, standing, "unconfirmed", not contradicts(found.held_out, gains))


def _result(differences: Mapping[str, Difference]) -> str:
    return " ".join(
        f"{change.improved}/{change.regressed}/{change.delta:.9g}"
        for change in differences.values()
        if change.can_differ
    )


def _could_be_real(differences: Mapping[str, Difference], share: float) -> bool:
    """A try in which too few cases changed cannot raise a false alarm, so it takes no share."""
    most_changed = max((change.improved + change.regressed for change in differences.values()), default=0)
    return significance.mcnemar(most_changed, 0) < ALPHA * share


def _consulted(standing: Standing, cases: int) -> Standing:
    """The count begins again once the set has grown by half."""
    if cases >= 1.5 * standing.consulted_cases:
        return standing.replace(looks=1, consultations=1, consulted_cases=cases)
    return standing.replace(looks=standing.looks + 1, consultations=standing.consultations + 1)


def _confirms(held_out: Mapping[str, Difference], gains: Mapping[str, float], share: float) -> bool:
    """One of the gains must show again. Its direction was named beforehand, so the test is one-sided."""
    return any(
        change.gain > 0 and change.p_value / 2 < ALPHA * share / len(gains)
        for name, change in held_out.items()
        if name in gains
    )


def contradicts(held_out: Mapping[str, Difference], gains: Mapping[str, float]) -> bool:
    """Whether the held-out cases gained clearly less than the others did, by every scorer that gained."""
    highest = {
        name: -change.ci[0] if change.lower_is_better else change.ci[1]
        for name, change in held_out.items()
        if change.ci
    }
    return all(
        name in highest and highest[name] < gain and held_out[name].gain < gain / 2
        for name, gain in gains.items()
    )
