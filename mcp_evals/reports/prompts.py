"""Prompt versions, and a search for a better one, as text."""

from collections.abc import Iterator

from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.production import Optimisation, OptimisationProgress, Prompts, PromptVersion
from mcp_evals.reports import figures
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.comparison import scorer_line
from mcp_evals.reports.feedback import feedback_line
from mcp_evals.reports.figures import line
from mcp_evals.reports.traces import mean_text
from mcp_evals.support.text import listing, plural


def _version_lines(version: PromptVersion) -> Iterator[str]:
    thumbs = (
        version.thumbs_up or version.thumbs_down
    ) and f"{version.thumbs_up:,} up, {version.thumbs_down:,} down"
    parts = [
        f"{line(version.name, 200)} {version.number} ({version.hash[:12]})",
        "PROMOTED" if version.promoted else version.live and "LIVE, from the code",
        version.traces and plural(version.traces, "trace"),
        thumbs,
        version.note and line(version.note, 100),
    ]
    yield " · ".join(str(part) for part in parts if part)
    yield from (f"  online {line(name, 60)} {mean_text(mean)}" for name, mean in version.online.items())
    yield from (
        f"  {line(name, 120)} {mean_text(mean)} in run {version.runs.get(name.rpartition('/')[0], '')}"
        for name, mean in version.scores.items()
    )


def prompts_text(found: Prompts, action: str, audience: Audience) -> str:
    """The reply to any action on prompts but optimize."""
    lines = [text for text in (found.message, found.diff) if text]
    for version in found.versions:
        if action in ("list", "show"):
            lines += _version_lines(version)
        if action == "show":
            lines += [
                *(f"feedback {feedback_line(one)}" for one in version.feedback),
                f"variables: {listing(version.variables)}",
                "",
                version.content,
            ]
    if action == "add":
        chosen = f"{found.versions[0].name}={found.versions[0].number}"
        step = audience.call("run", **({"prompts": [chosen]} if audience.over_mcp else {"prompt": chosen}))
        lines.append(f"Next, to score it against the last run: {step}")
    return (
        "\n".join(lines)
        or 'No prompts yet. In the code, use mcp_evals.prompt("name", content="..."), or add one.'
    )


def optimisation_text(found: Optimisation, audience: Audience) -> str:
    """What a search for a better prompt found, and how to take it up."""
    lines = [
        found.message,
        f"{found.training_cases:,} training and {found.held_out_cases:,} held-out cases · cost "
        f"{format_cost(found.cost_usd)}",
        f"current · run {found.baseline_run} · training mean {figures.score(found.training_mean)}",
        *(
            f"version {one.version} · run {one.run} · training mean {figures.score(one.training_mean)}"
            for one in found.candidates
        ),
        *(f"held out: {scorer_line(name, change, False)}" for name, change in found.held_out.items()),
    ]
    steps = [
        audience.call("prompts", action=action, name=found.name, version=found.offered)
        for action in ("diff", "promote")
        if found.offered
    ]
    return "\n".join([*lines, *([f"Next: {', then '.join(steps)}"] if steps else [])])


def progress_text(progress: OptimisationProgress, audience: Audience) -> str:
    """The reply while a search goes on."""
    wait, cancel = (
        audience.call("results", run=progress.id, wait=45),
        audience.call("cancel", run=progress.id),
    )
    return (
        f"Search {progress.id} for a better {line(progress.name, 200)} is still running: "
        f"{plural(len(progress.runs), 'run')} begun, {plural(progress.cases_done, 'case')} scored.\n"
        f"Next: {wait}, or {cancel}"
    )
