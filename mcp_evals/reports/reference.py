"""What a run's reply says about the reference and the held-out cases."""

from collections.abc import Iterator

from mcp_evals.json_models.comparison import ReferenceTest
from mcp_evals.json_models.runs import Acceptance, Holdout, Run
from mcp_evals.reports import figures
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.comparison import verdict_words
from mcp_evals.reports.figures import line
from mcp_evals.support.text import plural

_MOST_SCORERS = 3


def reference_lines(run: Run, audience: Audience) -> Iterator[str]:
    """Nothing where the comparison with the baseline has said it all."""
    test = run.reference
    if run.unmeasured:
        again = audience.call("run", target=run.eval, at="reference")
        yield (
            f"{run.unmeasured} To run its code on today's cases: {again}. To go on without: "
            f"{audience.call('accept', run=run.id)}"
        )
    if test is None or not _adds_something(run, test):
        return
    tries = plural(test.tries, "try", "tries")
    yield f"Since reference {test.run}, {tries} ago: {_changes(test)}.{_what_follows(run, test, audience)}"
    if run.holdout and run.holdout.verdict:
        yield from _holdout_lines(run.holdout)


def _adds_something(run: Run, test: ReferenceTest) -> bool:
    if test.verdict in ("improved", "regressed", "mixed"):
        return True
    plain = run.comparison
    if plain and plain.baseline == test.run:
        return plain.verdict != test.verdict
    return test.verdict != "identical" or bool(plain and plain.verdict in ("improved", "regressed", "mixed"))


def _changes(test: ReferenceTest) -> str:
    """The scorers that changed, the real changes first."""
    changed = [item for item in test.changes.items() if item[1].verdict != "identical"]
    changed.sort(key=lambda item: ("regressed", "improved", "inconclusive").index(item[1].verdict))
    if not changed:
        return "identical"
    if len(test.changes) == 1:
        return verdict_words(changed[0][1], unpaired=False)
    return "; ".join(
        f"{line(name, 40)} {verdict_words(change, unpaired=False)}"
        for name, change in changed[:_MOST_SCORERS]
    )


def _what_follows(run: Run, test: ReferenceTest, audience: Audience) -> str:
    if test.moved:
        return " This run is the new reference."
    if test.verdict in ("regressed", "mixed"):
        look = audience.call("compare", baseline="reference", candidate=run.id)
        if run.scope != "all" or run.cases.errored > run.cases.passed + run.cases.failed:
            return f" Next: {look}"
        return f" Next: {look}, or if the loss is intended, {audience.call('accept', run=run.id)}"
    if test.verdict == "improved" and run.scope != "all":
        return " Only a run of all cases can move the reference."
    if test.verdict == "inconclusive" and run.comparison and run.comparison.verdict == "improved":
        return " Allowing for repeated tries, no gain is shown yet."
    return ""


def _holdout_lines(holdout: Holdout) -> Iterator[str]:
    consulted = f"{plural(holdout.cases, 'held-out case')}, consulted {plural(holdout.consultations, 'time')}"
    if holdout.verdict == "confirmed":
        yield f"The gain is confirmed on {consulted}."
    else:
        yield (
            f"The gain is unconfirmed on {consulted}, so the reference stays. It may fit only the cases that "
            "you saw: take out what is specific to them and mend the general cause, or add new cases."
        )
    if holdout.worn_out:
        yield (
            "The held-out cases are worn out, since each answer tells a little about them. "
            "Add new cases, at least half as many as the eval has."
        )


def accepted_text(accepted: Acceptance) -> str:
    """The reply to `accept`."""
    scorers = list(accepted.run.figures.items())[:_MOST_SCORERS]
    means = ", ".join(f"{line(name, 60)} {figures.score(stats.mean)}" for name, stats in scorers)
    replaced = accepted.previous not in (None, accepted.reference)
    return (
        f"Run {accepted.reference} ({means}) is now the reference of {line(accepted.eval, 100)}"
        f"{f', in place of {accepted.previous}' if replaced else ''}. Later runs are tested against it."
    )
