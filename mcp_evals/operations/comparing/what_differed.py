"""Names what was different about two runs, apart from their results."""

from collections.abc import Iterator, Mapping
from typing import Any

from mcp_evals.core.text import listing, show
from mcp_evals.store.records import RunRecord


def what_differed(old: RunRecord, new: RunRecord) -> Iterator[str]:
    if old.eval != new.eval:
        yield f"eval {old.eval} → {new.eval}"
    yield from _changed("flag", old.flags, new.flags)
    yield from _changed("prompt", old.prompts, new.prompts)
    models = [sorted({row.model for row in run.usage if row.role == "task"}) for run in (old, new)]
    if models[0] != models[1] and all(models):
        yield f"task model {listing(models[0], 3)} → {listing(models[1], 3)}"
    files = [name for name, digest in new.code.items() if old.code.get(name, digest) != digest]
    if new.file and old.file == new.file and old.eval_hash != new.eval_hash and new.file not in files:
        files.append(new.file)
    if files:
        yield f"edited {listing(files, 6)}"
    if old.data_hash != new.data_hash:
        subset = old.scope != "all" or new.scope != "all"
        yield ("other cases picked" if subset else "data changed") + (
            f" ({old.total:,} → {new.total:,} cases)" if old.total != new.total else ""
        )
    for name in changed_scorers(old, new):
        was, now = old.scorers[name], new.scorers[name]
        details = [
            f"{'judge' if key == 'model' else key} {getattr(was, key)} → {getattr(now, key)}"
            for key in ("model", "threshold", "aggregate")
            if getattr(was, key) != getattr(now, key)
        ]
        yield f"scorer {name}: {', '.join(details) or 'its code or settings changed'}"
    if old.trials != new.trials:
        yield f"trials {old.trials} → {new.trials}"
    if old.git_commit != new.git_commit or (old.git_dirty != new.git_dirty and new.git_commit):
        yield f"commit {_commit(old)} → {_commit(new)}"


def changed_scorers(old: RunRecord, new: RunRecord) -> list[str]:
    return [name for name, now in new.scorers.items() if old.scorers.get(name, now) != now]


def _changed(kind: str, was: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for name, value in now.items():
        if name in was and was[name] != value:
            yield f"{kind} {name} {show(was[name], 60)} → {show(value, 60)}"


def _commit(run: RunRecord) -> str:
    return (run.git_commit or "none")[:7] + ("+edits" if run.git_dirty else "")
