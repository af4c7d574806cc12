"""Names what was different about two runs, apart from their results."""

from collections.abc import Iterator

from mcp_evals.analysis.credit import changed_scorers
from mcp_evals.core.usage import UNSEEN_MODEL
from mcp_evals.operations.comparing.edits import changes_between, kind_of
from mcp_evals.store.records import RunRecord, ScorerRecord
from mcp_evals.support.text import listing
from mcp_evals.versions.archive import Archive
from mcp_evals.worker.dependencies import Dependencies, changed, edited_files, environment_changes


def what_differed(archive: Archive, old: RunRecord, new: RunRecord) -> Iterator[str]:
    """A few words for each difference, the likeliest causes first."""
    then, now = Dependencies.of_run(old), Dependencies.of_run(new)
    if old.eval != new.eval:
        yield f"eval {old.eval} → {new.eval}"
    yield from map(str, changed("flag", old.flags, new.flags))
    yield from map(str, changed("prompt", old.prompts, new.prompts))
    models = [_task_models(run) for run in (old, new)]
    if models[0] != models[1] and all(models):
        yield f"task model {listing(models[0], 3)} → {listing(models[1], 3)}"
    yield from _files(archive, old, new)
    yield from environment_changes(then, now)
    if old.data_hash != new.data_hash:
        what = "data changed" if old.scope == new.scope == "all" else "other cases picked"
        yield what if old.total == new.total else f"{what} ({old.total:,} → {new.total:,} cases)"
    for name in changed_scorers(old, new):
        yield f"scorer {name}: {_scorer_change(old.scorers[name], new.scorers[name])}"
    if old.trials != new.trials:
        yield f"trials {old.trials} → {new.trials}"
    branches = old.state.git_branch, new.state.git_branch
    if all(branches) and branches[0] != branches[1]:
        yield f"branch {branches[0]} → {branches[1]}"
    if old.git_commit != new.git_commit or (old.git_dirty != new.git_dirty and new.git_commit):
        yield f"commit {_commit(old)} → {_commit(new)}"


def _files(archive: Archive, old: RunRecord, new: RunRecord) -> Iterator[str]:
    changes = changes_between(archive, old, new)
    names: dict[str, list[str]] = {"edited": [], "added": [], "removed": []}
    for change in changes or ():
        names[kind_of(change)].append(archive.shown(change.name))
    # The hashes that workers took also cover runs with no version, .env, and the eval file of a rescore.
    named = {name for files in names.values() for name in files}
    by_hash = edited_files(Dependencies.of_run(old), Dependencies.of_run(new))
    if new.file and old.file == new.file and old.eval_hash != new.eval_hash:
        by_hash.append(new.file)
    names["edited"] += [name for name in dict.fromkeys(by_hash) if name not in named]
    if (
        not any(names.values())
        and old.version != new.version
        and old.data_hash == new.data_hash
        and changes is not None
    ):
        names["now reads"], names["no longer reads"] = (
            sorted(new.code.keys() - old.code.keys()),
            sorted(old.code.keys() - new.code.keys()),
        )
    return (f"{kind} {listing(files, 6)}" for kind, files in names.items() if files)


def _task_models(run: RunRecord) -> list[str]:
    return sorted(
        {usage.model for usage in run.usage if usage.role == "task" and usage.model != UNSEEN_MODEL}
    )


def _scorer_change(was: ScorerRecord, now: ScorerRecord) -> str:
    settings = {
        "judge": (was.model, now.model),
        "threshold": (was.threshold, now.threshold),
        "aggregate": (was.aggregate, now.aggregate),
    }
    details = [f"{name} {before} → {after}" for name, (before, after) in settings.items() if before != after]
    return ", ".join(details) or "its code or settings changed"


def _commit(run: RunRecord) -> str:
    return (run.git_commit or "none")[:7] + ("+edits" if run.git_dirty else "")
