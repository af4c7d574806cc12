"""Turns what the user named into evals, by loading their files in workers."""

import glob
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mcp_evals.core.flags import FlagDescription
from mcp_evals.engine import handshake
from mcp_evals.engine.executors.base import Executor, Link
from mcp_evals.engine.handshake import BUILT_IN, LoadError, Loading, Stop
from mcp_evals.project import discover
from mcp_evals.project.root import inside, relative
from mcp_evals.project.settings import Settings
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import FlagError, NotFoundError, UsageError
from mcp_evals.support.text import did_you_mean, listing
from mcp_evals.worker.protocol import EvalDescription

if TYPE_CHECKING:
    from mcp_evals.json_models.base import Problem

READY_TRANSCRIPTS = "transcripts"
READY_TRANSCRIPTS_FILE = Path(__file__).with_name("ready_transcripts.py")
_KEPT_WORKERS = 3


@dataclass
class Found:
    file: Path
    description: EvalDescription
    declared_flags: list[str]
    python: str

    @property
    def name(self) -> str:
        return self.description.name


def file_of(source: RunRecord, root: Path) -> Path:
    """The file that defined a run's eval, which must still be there."""
    file = READY_TRANSCRIPTS_FILE if source.file == BUILT_IN else root / (source.file or "-")
    if not file.is_file():
        origin = source.file or "a notebook or prompt"
        raise NotFoundError(f"Run {source.id} came from {origin}, which is no file here. Run afresh.")
    return file


def as_problem(error: LoadError) -> "Problem":
    from mcp_evals.json_models.base import Problem

    return Problem(file=error.file, line=error.line, message=error.message, traceback=error.traceback or None)


@dataclass
class Survey:
    """The workers that did the loading are kept, for a first run of their file."""

    executor: Executor
    loading: Loading
    stop: Stop = field(default_factory=Stop)
    # Over MCP, paths start at the project's root and may not leave it.
    confined: bool = False
    other_flags: Sequence[Mapping[str, Any]] = ()

    def __post_init__(self) -> None:
        self.problems: list[Problem] = []
        self.flags: dict[str, FlagDescription] = {}
        self._loaded: dict[Path, list[Found]] = {}
        self._links: dict[Path, Link] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._links:
            self._links.popitem()[1].close()

    @property
    def _settings(self) -> Settings:
        return self.loading.settings

    def take_link(self, file: Path) -> Link | None:
        return self._links.pop(file, None)

    def select(
        self, targets: Sequence[str], filters: Sequence[str] = (), tags: Sequence[str] = ()
    ) -> list[Found]:
        every = list(
            {(f.file, f.name): f for target in targets or [""] for f in self._find(target.strip())}.values()
        )
        chosen = [found for found in every if not filters or any(_passes(found, text) for text in filters)]
        # A tag that some eval declares picks those evals. Any other only labels the run.
        chosen = [found for found in chosen if set(tags) & set(found.description.tags)] or chosen
        if not chosen and not self.problems:
            if every:
                raise NotFoundError(
                    f"No eval's name or tag matches {listing(filters)}. "
                    f"The evals are {listing(f.name for f in every)}."
                )
            raise NotFoundError(
                f"{listing(relative(self._settings.root, file) for file in self._loaded)} defines no Eval. "
                "Construct one at the top level of the file."
            )
        return chosen

    def load(self, file: Path) -> list[Found]:
        if file not in self._loaded:
            self._loaded[file] = self._load(file)
        return self._loaded[file]

    def _load(self, file: Path) -> list[Found]:
        if (
            self.confined
            and file != READY_TRANSCRIPTS_FILE
            and not file.resolve().is_relative_to(self._settings.root)
        ):
            message = "It leads outside the project, and was not run. Move it inside."
            self.problems.append(as_problem(LoadError(relative(self._settings.root, file), None, message)))
            return []
        link = self._links[file] = self.executor.start(self._settings, file)
        try:
            loaded = handshake.load(link, replace(self.loading, file=file), self.stop, self.other_flags)
        except LoadError as error:
            self._links.pop(file).close()
            if (
                error.kind == "FlagError"
                and (self.loading.options.flags or self.other_flags)
                and error.line is None
            ):
                raise FlagError(error.message) from None
            self.problems.append(as_problem(error))
            return []
        if len(self._links) > _KEPT_WORKERS:
            self._links.pop(file).close()
        self.flags |= {flag.name: flag for flag in loaded.flags}
        return [
            Found(file, info, [flag.name for flag in loaded.flags], loaded.python) for info in loaded.evals
        ]

    def _find(self, target: str) -> list[Found]:
        # The colon after the file's name: an earlier one may follow a drive letter.
        if both := re.fullmatch(r"(.+\.py)::?(.+)", target):
            return self._named(both[2], self._files(both[1]) or [], target)
        if (files := self._files(target)) is not None:
            return [found for file in files for found in self.load(file)]
        files = discover.eval_files(self._settings)
        # An exact name is looked for where it is written, so that other files need not be executed.
        likely = [
            file for file in files if any(f"{q}{target}{q}".encode() in file.read_bytes() for q in "\"'")
        ]
        problems = len(self.problems)
        if exact := [found for file in likely for found in self.load(file) if found.name == target]:
            return exact
        if target == READY_TRANSCRIPTS and len(self.problems) == problems:
            return self.load(READY_TRANSCRIPTS_FILE)
        if not files:
            raise self._nothing_in(self._settings.root)
        return self._named(target, files, target)

    def _named(self, name: str, files: list[Path], target: str) -> list[Found]:
        every = [found for file in files for found in self.load(file)]
        matching = [f for f in every if f.name == name] or [f for f in every if fnmatchcase(f.name, name)]
        if not matching and not (self.problems and (len(files) == 1 or not every)):
            names = [found.name for found in every]
            broken = (
                f" {listing(problem.file for problem in self.problems)} did not load: "
                f"{self.problems[0].message}"
                if self.problems
                else ""
            )
            raise NotFoundError(
                f"No file, folder or eval matches {target!r}.{did_you_mean(name, names)} The evals are "
                f"{listing(names)}.{broken}"
            )
        return matching

    def _files(self, target: str) -> list[Path] | None:
        """None if the target is no path, and may be a name."""
        root = self._settings.root
        is_path = "/" in target or "\\" in target or target.endswith(".py") or target in ("", ".", "..")
        bases = (root,) if self.confined or not target else (Path.cwd(), root)
        for base in bases:
            if self.confined and is_path:
                inside(root, target)
            path = base / target
            if len(target) < 250 and path.is_dir():
                folder = inside(root, path) if self.confined else path.resolve()
                if files := discover.eval_files(self._settings, folder):
                    return files
                if is_path:
                    raise self._nothing_in(folder)
            elif is_path and path.is_file():
                if path.suffix != ".py" or not discover.imports_mcp_evals(path):
                    raise UsageError(
                        f"{target} is no eval file: it is not Python that imports mcp_evals. "
                        "Name one that is."
                    )
                return [path.parent.resolve() / path.name]
            elif is_path and (files := self._globbed(base, target)):
                return files
        if is_path and not any(mark in target for mark in "*?[") and target.endswith(".py"):
            known = [relative(root, file) for file in discover.eval_files(self._settings)]
            raise NotFoundError(
                f"There is no file {target}.{did_you_mean(target, known)} The eval files are "
                f"{listing(known)}."
            )
        return None

    def _globbed(self, base: Path, pattern: str) -> list[Path]:
        files: list[Path] = []
        for name in sorted(glob.glob(pattern, root_dir=base, recursive=True)):
            path = (base / name).parent.resolve() / Path(name).name
            if path.is_dir():
                files += discover.eval_files(self._settings, path) if "**" not in pattern else []
            elif (
                discover.is_eval_name(path.name)
                and not discover.in_environment(path)
                and discover.imports_mcp_evals(path)
            ):
                files.append(path)
        shown = {file: relative(self._settings.root, file) for file in files}
        return [file for file, name in shown.items() if not discover.matches(name, self._settings.exclude)]

    def _nothing_in(self, folder: Path) -> NotFoundError:
        return NotFoundError(
            f"No eval files in {folder}. "
            f"They are named {', '.join(discover.FILE_PATTERNS)} and import mcp_evals. "
            "Write one with scaffold. "
            "If this is the wrong project, name it with --project or MCP_EVALS_PROJECT."
        )


def _passes(found: Found, text: str) -> bool:
    return text.lower() in found.name.lower() or any(
        fnmatchcase(name, text) for name in (found.name, *found.description.tags)
    )
