"""Lists, shows, compares, adds, promotes and rolls back versions of prompts."""

import difflib
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

from mcp_evals.core.templates import extract_variables
from mcp_evals.json_models.production import Prompts, PromptVersion, ScoreMean
from mcp_evals.operations.comparing.summaries import summary_of
from mcp_evals.operations.judging.feedback import as_feedback
from mcp_evals.operations.production.traces import mean_of
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.root import relative
from mcp_evals.project.settings import Settings
from mcp_evals.prompts import versions
from mcp_evals.prompts.prompt import check_name
from mcp_evals.prompts.versions import Version, find_version
from mcp_evals.store import feedback, runs, traces
from mcp_evals.store import prompts as stored
from mcp_evals.store.database import History
from mcp_evals.store.feedback import FeedbackRecord
from mcp_evals.store.names import meanings
from mcp_evals.support.errors import UsageError
from mcp_evals.support.redaction import redact
from mcp_evals.support.text import did_you_mean, listing

ACTIONS = ("list", "show", "diff", "add", "promote", "rollback")


def prompts(
    settings: Settings,
    action: str = "list",
    name: str = "",
    *,
    version: str = "",
    against: str = "",
    content: str = "",
    note: str = "",
) -> Prompts:
    """Carry out one of `ACTIONS`. A version is named by its number or hash, or as latest or promoted."""
    if action not in ACTIONS:
        raise UsageError(
            f"There is no action {action!r}.{did_you_mean(action, ACTIONS)} The actions are "
            f"{', '.join(ACTIONS)}."
        )
    if action != "list" and not name:
        raise UsageError(f"{action} needs a prompt's name. The action list gives them.")
    with open_history(settings, create=action in ("add", "promote")) as history:
        promoted = versions.promotions(settings)
        if action == "list":
            if name:
                find_version(settings, history, name, "latest")
            names = [name] if name else sorted({*stored.names(history), *promoted})
            return Prompts(
                versions=[described for one in names for described in _described(settings, history, one)]
            )
        if action == "diff":
            return _diff(settings, history, name, version, against)
        if action == "rollback":
            return _roll_back(settings, history, name)
        if action == "add":
            chosen, message = _add(settings, history, Version(name, content, note=note or None))
        elif action == "promote":
            chosen, message = _promote(settings, history, name, version)
        else:
            usual = "promoted" if name in promoted else "latest"
            chosen, message = find_version(settings, history, name, version or usual), None
        return Prompts(
            message=message,
            versions=[one for one in _described(settings, history, name) if one.hash == chosen.hash],
        )


def _add(settings: Settings, history: History, version: Version) -> tuple[Version, str]:
    check_name(version.name)
    if not version.content.strip():
        raise UsageError("add needs the prompt's text as content.")
    if redact(version.content) != version.content:
        raise UsageError(
            "That text holds an API key, which history must not keep. Use a {{variable}} in its place."
        )
    known = versions.known_versions(settings, history, version.name)
    number = versions.record(settings, history, version)
    if any(other.hash == version.hash for other in known):
        return version, f"That text is already version {number} of {version.name}."
    return version, f"Added version {number} of {version.name}.{_new_variables(version, known[-1:])}"


def _new_variables(version: Version, earlier: list[Version]) -> str:
    new = [
        name
        for other in earlier
        for name in extract_variables(version.content)
        if name not in extract_variables(other.content)
    ]
    return (
        f" It uses {listing(new)}, which version {earlier[0].number} does not: the code must pass that."
        if new
        else ""
    )


def _promote(settings: Settings, history: History, name: str, wanted: str) -> tuple[Version, str]:
    if not wanted:
        raise UsageError("promote needs a version: its number, its hash, or latest.")
    chosen = find_version(settings, history, name, wanted)
    chosen = replace(chosen, number=versions.record(settings, history, chosen))
    promoted = versions.promotions(settings)
    earlier = promoted.get(name, [])
    if earlier and earlier[0].hash == chosen.hash:
        return chosen, f"Version {chosen.number} of {name} is already promoted."
    versions.save_promotions(settings, promoted | {name: [chosen, *earlier]})
    before = earlier[:1] or versions.known_versions(settings, history, name)[:1]
    return (
        chosen,
        f"Promoted version {chosen.number} of {name}. Commit "
        f"{relative(settings.root, settings.prompts_path)} to deploy it.{_new_variables(chosen, before)}",
    )


def _roll_back(settings: Settings, history: History, name: str) -> Prompts:
    promoted = versions.promotions(settings)
    if name not in promoted:
        raise UsageError(
            f"No version of {name} is promoted, so there is nothing to roll "
            f"back.{did_you_mean(name, promoted)}"
        )
    undone, *earlier = promoted[name]
    versions.save_promotions(settings, promoted | {name: earlier})
    now = f"version {earlier[0].number}" if earlier else "the content in the code"
    return Prompts(
        message=(
            f"Rolled {name} back from version {undone.number} to {now}. "
            f"Commit {relative(settings.root, settings.prompts_path)} to deploy that."
        ),
        versions=[one for one in _described(settings, history, name) if one.live],
    )


def _diff(settings: Settings, history: History, name: str, version: str, against: str) -> Prompts:
    """By default the latest, against the promoted version or else the one before it."""
    new = find_version(settings, history, name, version or "latest")
    before = [
        one
        for one in versions.known_versions(settings, history, name)
        if (one.number or 0) < (new.number or 0)
    ]
    others = [
        one
        for one in (*versions.promotions(settings).get(name, [])[:1], *before[::-1])
        if one.hash != new.hash
    ]
    if not against and not others:
        raise UsageError(f"{name} has no version before {new.number} to compare with. Name one.")
    old = find_version(settings, history, name, against) if against else others[0]
    lines = difflib.unified_diff(
        old.content.splitlines(),
        new.content.splitlines(),
        f"{name} {old.number} ({old.id})",
        f"{name} {new.number} ({new.id})",
        lineterm="",
    )
    return Prompts(diff="\n".join(lines) or "They are the same.")


def _described(settings: Settings, history: History, name: str) -> list[PromptVersion]:
    """Newest first, each with its scores and feedback."""
    promoted = [one.hash for one in versions.promotions(settings).get(name, [])[:1]]
    live = promoted[0] if promoted else meanings(history, "prompt").get(name)
    used, rows = traces.prompt_use(history, name)
    scorers = {(row.place, row.scorer) for row in rows}
    online: dict[str, dict[str, Counter[Any]]] = defaultdict(lambda: defaultdict(Counter))
    for version_id, place, scorer, value, count in rows:
        online[version_id][traces.scorer_title(place, scorer, scorers)][value] += count
    whole_runs, opinions, found = runs.with_prompt(history, name), _feedback_by_version(history, name), []
    for version in versions.known_versions(settings, history, name)[::-1]:
        newest = {record.eval: record for record in whole_runs[::-1] if record.prompts[name] == version.id}
        given = opinions[version.id]
        found.append(
            PromptVersion(
                name=version.name,
                number=version.number,
                hash=version.hash,
                promoted=version.hash in promoted,
                live=version.hash == live,
                created_at=version.created_at,
                note=version.note,
                variables=extract_variables(version.content),
                content=version.content,
                traces=used.get(version.id, 0),
                online={scorer: mean_of(tally) for scorer, tally in online[version.id].items()},
                runs={title: record.id for title, record in newest.items()},
                scores={
                    f"{title}/{scorer}": ScoreMean.model_validate(stats.model_dump())
                    for title, record in newest.items()
                    for scorer, stats in summary_of(history, record).scorers.items()
                },
                thumbs_up=sum(one.thumbs == "up" for one in given),
                thumbs_down=sum(one.thumbs == "down" for one in given),
                feedback=[as_feedback(one) for one in given[-10:]],
            )
        )
    return found


def _feedback_by_version(history: History, name: str) -> dict[str | None, list[FeedbackRecord]]:
    """Without the labels that are held back to check a judge on."""
    found = defaultdict(list)
    for given in feedback.everything(history):
        used = given.prompts
        if not used and not given.run_id:
            # It came while its span was still open.
            used = traces.prompts_behind(history, given.subject_id)
        if not given.held_back:
            found[used.get(name)].append(given)
    return found
