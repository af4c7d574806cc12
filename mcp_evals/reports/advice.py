"""What a run's reply says to do, and what may be claimed."""

from collections.abc import Iterator

from mcp_evals.json_models.advice import Advice, Settled
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.json_models.runs import Acceptance, Holdout, Run
from mcp_evals.reports import figures
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.comparison import verdict_words
from mcp_evals.reports.figures import line
from mcp_evals.support.text import listing, plural

_MOST_SCORERS = 3


def shown_comparison(run: Run) -> Comparison | None:
    """The one that a reply spells out: against the best, unless a baseline was named or stopped the run."""
    return run.comparison if run.names_baseline or run.stopped_early else run.against_best or run.comparison


def advice_lines(run: Run, audience: Audience) -> Iterator[str]:
    """They follow the headline."""
    if run.advice:
        yield _advice_line(run, run.advice, audience)
    elif run.climb and run.repeats and run.climb.is_best:
        yield f"This is the best version so far, that of {run.climb.best}."
    if run.settled:
        yield _settled_line(run.settled)


def _advice_line(run: Run, advice: Advice, audience: Audience) -> str:
    best = f"the best so far, {advice.against}"
    if advice.runs != (1, 1):
        best += f" ({plural(advice.runs[1], 'run')} of this version and {advice.runs[0]:,} of that)"
    if advice.action == "weigh":
        return f"Weigh it against {best}: {line(advice.why or '', 300)}.{_remedy(run, advice, audience)}"
    if advice.action == "either":
        return f"Either way: it ties with {best}. Keep it only if it is simpler or cheaper."
    if advice.action == "keep":
        how = " To do so, make its flags or prompts the defaults." if advice.is_experiment else ""
        return f"Keep it: ahead of {best}{_how_sure(run, advice)}.{how}"
    why = f"{line(advice.why, 300)} against {best}" if advice.why else f"behind {best}"
    return (
        f"Revert it: {why}{_how_sure(run, advice)}. To do so: {audience.call('restore', name=advice.against)}"
    )


def _how_sure(run: Run, advice: Advice) -> str:
    if advice.sure:
        return ", by more than chance"
    if advice.by_extra_trials:
        return ", with the extra trials, though that may be chance"
    compared = run.against_best or run.comparison
    is_one_of_many = advice.action == "keep" and compared and compared.verdict == "improved"
    return f", though {'with other tries allowed for, ' if is_one_of_many else ''}that may be chance"


def _remedy(run: Run, advice: Advice, audience: Audience) -> str:
    if advice.needs == "best run again":
        again, go_on = (
            audience.call("run", target=run.eval, at=advice.against),
            audience.call("accept", run=run.id),
        )
        return (
            f" To measure the best in today's way: {again}, and then run again. To go on from here: {go_on}"
        )
    if advice.needs == "all cases":
        call = (
            audience.call("run", resume=run.id)
            if run.stopped_early
            else audience.call("run", target=run.eval)
        )
        return f" For advice: {call}"
    if advice.needs == "this run again":
        return f" To retry them: {audience.call('run', resume=run.id)}"
    if run.at:
        return ""
    keep, go_back = audience.call("accept", run=run.id), audience.call("restore", name=advice.against)
    return f" To keep it all the same: {keep}. To go back: {go_back}"


def _settled_line(settled: Settled) -> str:
    if settled.problem and not settled.trials:
        return f"No extra trial was made: {line(settled.problem, 400)}"
    if not (settled.trials or settled.steady):
        return f"No case needed more trials against {settled.against}."
    counts = {"fixed": settled.fixed, "broken": settled.broken, "flaky": settled.flaky}
    kinds = ", ".join(
        f"{count:,} {kind}"
        + (
            f" ({listing(map(figures.case_id, ids), 3)})"
            if kind != "flaky" and (ids := settled.cases.get(kind))
            else ""
        )
        for kind, count in counts.items()
    )
    cost = f", {figures.cost(settled.cost_usd)}" if settled.cost_usd != 0 else ""
    steady = (
        " Both versions repeat themselves or are replayed, so only more cases would help."
        if settled.steady
        else ""
    )
    problem = f" It is unfinished: {line(settled.problem, 300)}" if settled.problem else ""
    return (
        f"{plural(settled.trials, 'extra trial')} against {settled.against}{cost}: {kinds}.{steady}{problem}"
    )


def series_lines(run: Run, audience: Audience) -> Iterator[str]:
    """Where all the edits together stand. With the advice, they name no more than two other runs."""
    compared, test = shown_comparison(run), run.reference
    named = {one for one in (compared and compared.baseline, run.advice and run.advice.against) if one}
    if test and test.verdict in ("regressed", "mixed") and test.run not in named and len(named) < 2:
        worse = [(name, change) for name, change in test.changes.items() if change.verdict == "regressed"]
        changes = "; ".join(
            f"{line(name, 40)} {verdict_words(change, unpaired=False)}"
            for name, change in worse[:_MOST_SCORERS]
        )
        yield (
            f"Since reference {test.run}, {plural(test.tries, 'try', 'tries')} ago: "
            f"{changes or 'the held-out cases regressed'}."
        )
    elif len(named) < 2:
        yield from _since_the_start(run, named)
    if test and test.moved:
        yield "The gain so far is real, allowing for every try. This run is the new reference."
    if run.holdout and run.holdout.verdict:
        yield from _holdout_lines(run.holdout)
    if run.unmeasured and not (run.advice and run.advice.needs == "best run again"):
        yield f"{run.unmeasured} To run it again: {audience.call('run', target=run.eval, at='reference')}"
    if run.advice and not run.settled and (offer := run.advice.settle):
        cost = f" and {figures.cost(offer.cost_usd)}" if offer.cost_usd else ""
        call = audience.call("run", target=run.eval, settle=True, no_cache=offer.no_cache)
        more = f"about {offer.trials:,} more trials{cost}"
        yield f"If the answers vary, {more} could change this advice: {call}"


def _since_the_start(run: Run, named: set[str]) -> Iterator[str]:
    climb = run.climb
    if not (climb and climb.gains) or (climb.start in named and climb.best == run.id) or run.at:
        return
    gains = list(climb.gains.items())[:_MOST_SCORERS]
    words = ", ".join(f"{line(name, 40)} " * (len(gains) > 1) + figures.change(gain) for name, gain in gains)
    whose = "" if climb.is_best else "the best has "
    yield (
        f"Since the start, {climb.start}, {plural(climb.tries, 'try', 'tries')} ago: {whose}{words} on the "
        "cases that guided the edits, so probably less on new ones."
    )


def _holdout_lines(holdout: Holdout) -> Iterator[str]:
    consulted = f"{plural(holdout.cases, 'held-out case')}, consulted {plural(holdout.consultations, 'time')}"
    if holdout.verdict == "confirmed":
        yield f"The gain is confirmed on {consulted}."
    elif holdout.too_few:
        yield (
            f"The gain is unconfirmed: too few held-out cases to tell ({holdout.cases:,}). More cases would."
        )
    else:
        yield (
            f"The gain is unconfirmed on {consulted}, so the reference stays. It may fit only the cases that "
            "you saw: take out what is specific to them and mend the general cause, or add new cases."
        )
    if holdout.worn_out:
        yield (
            "The held-out cases are worn out, since each answer tells a little about them. "
            "Add new cases to its data, at least half as many as it has."
        )


def accepted_text(accepted: Acceptance) -> str:
    """The reply to `accept`."""
    scorers = list(accepted.run.figures.items())[:_MOST_SCORERS]
    means = ", ".join(f"{line(name, 60)} {figures.score(stats.mean)}" for name, stats in scorers)
    replaced = accepted.previous not in (None, accepted.reference)
    return (
        f"Run {accepted.reference} ({means}) is now the reference of {line(accepted.eval, 100)}"
        f"{f', in place of {accepted.previous}' if replaced else ''}. It is also the best, and later runs "
        "are tested against it. On the trunk, gains are now counted from it."
    )
