"""Two runs side by side, as text."""

from collections.abc import Iterator

from mcp_evals.json_models.preference import PairResult, PeoplesTally, Preference, Tally
from mcp_evals.reports import figures
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.figures import line
from mcp_evals.reports.truncation import as_many_as_fit, room_left
from mcp_evals.support.media import with_files_by_name
from mcp_evals.support.text import plural, show


def tally_words(tally: Tally) -> str:
    """Such as "55 wins, 40 losses, 5 ties · win rate 0.575 [0.479, 0.665] · p=0.151"."""
    counts = (
        f"{plural(tally.wins, 'win')}, {plural(tally.losses, 'loss', 'losses')}, {plural(tally.ties, 'tie')}"
    )
    if tally.win_rate is None:
        return counts
    rate = f"win rate {figures.score(tally.win_rate)} {figures.interval(tally.ci)}"
    return f"{counts} · {rate} · {figures.p_value(tally.p_value)}"


def people_words(people: PeoplesTally) -> str:
    """People's choices, and how often the judge made the same."""
    words = f"{people.verdict}: {tally_words(people)}"
    if people.judge:
        words += f" · on the same pairs the judge's is {figures.score(people.judge.win_rate)}"
    if alike := people.judge_agreement:
        words += f" · the judge chose alike in {alike.rate:.0%} of {alike.labels:,}"
    return words


def ties_words(found: Preference) -> str:
    """What the ties are made of."""
    parts = []
    if found.flips:
        parts.append(f"{plural(found.flips, 'flip')} ({found.flip_rate:.0%} of the pairs that the judge saw)")
    if found.equal:
        parts.append(f"{plural(found.equal, 'pair')} with equal outputs")
    return f"The ties include {' and '.join(parts)}." if parts else ""


def _headline(found: Preference) -> str:
    pairs = plural(found.total, "pair")
    cost = figures.cost(found.cost_usd, found.least_cost_usd)
    if cached := sum(usage.cached_calls for usage in found.usage):
        cost += f", {plural(cached, 'call')} from the cache"
    parts = [
        line(found.eval, 100),
        f"prefer {found.id}",
        "" if found.status == "completed" else found.status.upper(),
        pairs if found.done == found.total else f"{found.done:,} of {pairs}",
        figures.seconds(found.duration_s),
        cost,
    ]
    return " · ".join(filter(None, parts))


def _remarks(found: Preference) -> Iterator[str]:
    if found.message:
        yield line(found.message, 600)
    if ties := ties_words(found):
        yield ties
    if found.people:
        yield f"By people, {people_words(found.people)}"
        yield from (
            f"  {one.outcome} {figures.case_id(one.id)}: {line(one.note, 120)}"
            for one in found.people.notes[:4]
        )
    yield from (f"Warning: {line(warning, 300)}" for warning in found.warnings)


def _pair_lines(pair: PairResult) -> str:
    kind = "flip" if pair.basis == "flip" else pair.outcome
    lines = [f"{kind} {figures.case_id(pair.id)} {line(show(with_files_by_name(pair.input), 80), 90)}"]
    if pair.reason:
        lines.append(f"  why: {line(pair.reason, 200)}")
    if pair.basis != "task_error":
        for letter, output in (("A", pair.baseline_output), ("B", pair.candidate_output)):
            lines.append(f"  {letter}: {line(show(with_files_by_name(output), 110), 120)}")
    return "\n".join(lines)


def _next_step(found: Preference, audience: Audience, shown_up_to: int) -> str:
    if found.status == "running":
        wait, cancel = audience.call("results", run=found.id, wait=45), audience.call("cancel", run=found.id)
        return f"It is still running, so these figures are partial. Next: {wait}, or {cancel}"
    if found.status != "completed":
        return (
            "These figures are partial. Ask again to go on: the pairs that were judged come from the cache."
        )
    if shown_up_to < found.listed:
        more = audience.call("results", run=found.id, offset=shown_up_to)
        return f"{plural(found.listed - shown_up_to, 'more pair')}: {more}"
    return ""


def preference_text(found: Preference, audience: Audience, offset: int = 0, room: int | None = None) -> str:
    """The verdict, what a reader must know to trust it, then the clearest wins and losses."""
    lines = [
        _headline(found),
        f"B ({found.candidate}) against A ({found.baseline}), {found.verdict}: {tally_words(found)}",
        *_remarks(found),
    ]
    pairs = as_many_as_fit(map(_pair_lines, found.cases), room_left(room or audience.run_room, lines) - 200)
    return "\n".join(filter(None, [*lines, *pairs, _next_step(found, audience, offset + len(pairs))]))
