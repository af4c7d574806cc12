"""Verdicts over a series of tries against one reference.

Each try is one more chance of a false alarm, so the tries share the 5% between them. This is alpha-spending,
a Bonferroni correction for a series of unknown length (Foster and Stine 2008; Tian and Ramdas 2021).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from mcp_evals.analysis import significance
from mcp_evals.analysis.difference import Difference, OverallVerdict, give_verdicts, overall
from mcp_evals.analysis.significance import ALPHA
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
    # The scorers that the last whole run showed to be worse than the reference.
    regressed: Sequence[str] = ()
    # How often the held-out cases were consulted: since the reference was set, and in all.
    looks: int = 0
    consultations: int = 0
    # How many held-out cases there were when that count began.
    consulted_cases: int = 0

    def with_reference(self, run_id: str) -> "Standing":
        """A new series. The held-out cases stay as worn as they are."""
        earlier = [name for name in (self.reference, *self.earlier) if name and name != run_id]
        return Standing(
            reference=run_id,
            earlier=earlier[:_EARLIER_KEPT],
            consultations=self.consultations,
            consulted_cases=self.consulted_cases,
        )


def merged(newer: Standing, older: Standing, is_better: Callable[[str, str], bool]) -> Standing:
    """Where two branches meet, a reference that replaced the other holds, or else the better one."""
    if not older.reference or older.reference in (newer.reference, *newer.earlier):
        return newer
    if not newer.reference or newer.reference in older.earlier:
        return older
    return older if is_better(older.reference, newer.reference) else newer


class HeldOut(NamedTuple):
    """A run's held-out cases: how many, and a function that gives their change from the reference."""

    cases: int
    differences: Callable[[], Mapping[str, Difference]]


class Try(NamedTuple):
    """What a try showed. `confirmation` is None unless the held-out cases were consulted."""

    verdict: OverallVerdict
    confirmation: Confirmation | None
    standing: Standing


def share_of(test: int) -> float:
    """The part of the false alarms for the first, second... test: 1/3, 1/6, 1/10... They add up to 1."""
    return 2 / ((test + 1) * (test + 2))


def judge_try(
    before: Standing,
    run_id: str,
    differences: Mapping[str, Difference],
    *,
    whole: bool = True,
    held_out: HeldOut | None = None,
) -> Try:
    """Give `differences`, which are from the reference, their verdicts, and move the reference if it is due.

    Only a `whole` run, which is also fit to be a reference, can move it or consult the held-out cases.
    """
    standing = before.replace(tries=before.tries + 1)
    result = _result(differences)
    share = share_of(before.tests if result == before.last_result else before.tests + 1)
    if result != before.last_result and _could_be_real(differences, share):
        standing = standing.replace(tests=before.tests + 1, last_result=result)
    give_verdicts(differences, share)
    _uphold_regressions(differences, before.regressed)
    verdict = overall(differences)
    if not whole:
        return Try(verdict, None, standing)
    standing.regressed = [name for name, change in differences.items() if change.verdict == "regressed"]
    if verdict != "improved":
        return Try(verdict, None, standing)
    if held_out is None:
        return Try(verdict, None, standing.with_reference(run_id))
    standing = _consulted(standing, held_out.cases)
    gains = [name for name, change in differences.items() if change.verdict == "improved"]
    if _confirms(held_out.differences(), gains, share_of(standing.looks)):
        return Try(verdict, "confirmed", standing.with_reference(run_id))
    return Try(verdict, "unconfirmed", standing)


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


def _uphold_regressions(differences: Mapping[str, Difference], known: Sequence[str]) -> None:
    """A loss that was shown once needs only the plain test, or enough retries would excuse it."""
    for name, change in differences.items():
        if name in known and change.gain < 0 and change.p_value < ALPHA:
            change.verdict, change.p_adjusted, change.cases_needed = "regressed", change.p_value, None


def _consulted(standing: Standing, cases: int) -> Standing:
    """The count begins again once the set has grown by half."""
    if cases >= 1.5 * standing.consulted_cases:
        return standing.replace(looks=1, consultations=1, consulted_cases=cases)
    return standing.replace(looks=standing.looks + 1, consultations=standing.consultations + 1)


def _confirms(held_out: Mapping[str, Difference], gains: Sequence[str], share: float) -> bool:
    """One of the gains must show again, and no scorer may be really worse."""
    give_verdicts(held_out)
    if any(change.verdict == "regressed" for change in held_out.values()):
        return False
    # The direction was named beforehand, so the test is one-sided.
    return any(
        change.gain > 0 and change.p_value / 2 < ALPHA * share / len(gains)
        for name, change in held_out.items()
        if name in gains
    )
