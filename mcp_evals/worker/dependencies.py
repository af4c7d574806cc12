"""What a result depended on besides its case. The result cache, resuming, watching and "Differs" go by it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mcp_evals.project.discover import matches
from mcp_evals.project.file_hashes import file_hash
from mcp_evals.project.root import is_dotenv
from mcp_evals.project.settings import Settings
from mcp_evals.store.records import RunRecord, ScorerRecord
from mcp_evals.support.record import EMPTY, Record
from mcp_evals.support.redaction import redact_all
from mcp_evals.support.text import listing, show

# The settings that can change an output or a score.
_RESULT_SETTINGS = ("model", "judge_model", "embedding_model", "api_base")


class Dependencies(Record):
    eval: str
    eval_hash: str | None
    # The hash of each project file that was imported or read, or that `depends_on` names.
    code: dict[str, str]
    scorers: dict[str, ScorerRecord]
    # Every declared flag's value, by dotted name.
    flags: dict[str, Any]
    trials: int
    # A hash of the code and constants of the task itself.
    task: str | None = None
    depends_on: Sequence[str] = ()
    settings: Mapping[str, Any] = EMPTY
    # The interpreter, and the version of each package that was imported.
    python: str | None = None
    packages: Mapping[str, str] = EMPTY
    # The hash of each .env that was read, and the working folder. Both are named from the repository's top.
    dotenv: Mapping[str, str | None] | None = None
    folder: str | None = None

    @classmethod
    def of_run(cls, run: RunRecord) -> "Dependencies":
        return cls(
            eval=run.eval,
            eval_hash=run.eval_hash,
            code=run.code,
            scorers=run.scorers,
            flags=run.flags,
            trials=run.trials,
            depends_on=run.state.depends_on,
            settings=run.state.settings,
            python=run.state.python,
            packages=run.state.packages,
            dotenv=run.state.dotenv,
            folder=run.state.folder,
        )

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"scorers": {name: scorer.to_json() for name, scorer in self.scorers.items()}}

    def with_files_of(self, earlier: "Dependencies", root: Path) -> "Dependencies":
        """With today's hashes of the files that an earlier run read, which this one may read late too."""
        late = {name: file_hash(root / name) or "removed" for name in earlier.code if name not in self.code}
        return self.replace(code=self.code | late)


def result_settings(settings: Settings) -> dict[str, Any]:
    return {name: redact_all(getattr(settings, name)) for name in _RESULT_SETTINGS}


class Change(NamedTuple):
    kind: str
    name: str
    before: Any
    after: Any

    def __str__(self) -> str:
        return f"{self.kind} {self.name} {show(self.before, 60)} → {show(self.after, 60)}"


def changed(kind: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> list[Change]:
    """Only what both have is compared: a run that did not use something says nothing about it."""
    return [
        Change(kind, name, before[name], value)
        for name, value in after.items()
        if name in before and before[name] != value
    ]


def edited_files(old: Dependencies, new: Dependencies) -> list[str]:
    """Those with other content, and those that have joined or left the files of `depends_on`."""
    patterns = [pattern for pattern in new.depends_on if pattern in old.depends_on]
    # An export leaves .env out, so its absence from `code` says nothing.
    in_one = sorted(name for name in old.code.keys() ^ new.code.keys() if not is_dotenv(name))
    added_or_removed = [name for name in in_one if matches(name, patterns)]
    edited = [change.name for change in changed("file", old.code, new.code)]
    return list(dict.fromkeys([*edited, *added_or_removed, *edited_dotenv(old, new)]))


def edited_dotenv(old: Dependencies, new: Dependencies) -> list[str]:
    if old.dotenv is None or new.dotenv is None:
        return []
    before, after = old.dotenv, new.dotenv
    # From another folder other files are read, though none was edited.
    names = before.keys() | after.keys() if old.folder == new.folder else before.keys() & after.keys()
    return sorted(name for name in names if before.get(name) != after.get(name))


def environment_changes(old: Dependencies, new: Dependencies) -> Iterator[str]:
    """What differed around the code: the working folder, settings, the interpreter and packages."""
    if old.folder and new.folder and old.folder != new.folder:
        before, after = ("the root" if one.folder == "." else one.folder for one in (old, new))
        yield f"working folder {before} → {after} (for the same .env and paths, run from {before})"
    yield from map(str, changed("setting", old.settings, new.settings))
    if old.python and new.python and old.python != new.python:
        yield f"python {old.python} → {new.python}"
    if packages := changed("package", old.packages, new.packages):
        yield listing((f"{one.name} {one.before} → {one.after}" for one in packages), 5)
