"""Runs today's cases and scorers on the application of an earlier run or commit."""

import os
import posixpath
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from mcp_evals.core.options import RunOptions
from mcp_evals.engine.executors.base import Link
from mcp_evals.engine.handshake import LoadError, Loading
from mcp_evals.engine.run_order import RunOrder
from mcp_evals.engine.versioning import Versioning
from mcp_evals.operations.comparing.choosing import mostly_errored
from mcp_evals.operations.comparing.findings import SURELY_DIFFERENT, measure
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.running.launching import Launcher
from mcp_evals.operations.running.request import building_on
from mcp_evals.operations.running.variants import Variants
from mcp_evals.project.file_hashes import file_hash, stamp_of
from mcp_evals.project.file_use import FileUse
from mcp_evals.project.root import is_dotenv
from mcp_evals.project.settings import Settings, load_settings
from mcp_evals.store import runs
from mcp_evals.store.records import RunRecord, RunState
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.text import listing
from mcp_evals.versions.differences import all_changes, code_changes, of_commit
from mcp_evals.versions.snapshot import EXECUTABLE, SOURCE_SUFFIXES, FileState, Snapshot
from mcp_evals.versions.taking import Subject, Watch, take
from mcp_evals.versions.trees import Tree, copy_of
from mcp_evals.worker.dependencies import Dependencies, changed, edited_dotenv
from mcp_evals.worker.interpreters import find_interpreter
from mcp_evals.worker.protocol import Planned

_LISTS_OF_PACKAGES = (
    "requirements",
    "uv.lock",
    "poetry.lock",
    "Pipfile",
    "package-lock.json",
    "pnpm-lock.yaml",
    "yarn.lock",
)


class CannotRunEarlier(UsageError):
    """That version cannot be run as it was, and nothing else may run under its name."""

    # The version is from before the eval, and has nothing for it to call.
    predates_eval = False


class Today:
    """An eval as it is now: its cases and scorers, and which files are theirs."""

    def __init__(
        self,
        launcher: Launcher,
        loading: Loading,
        eval: str,
        link: Link | None = None,
        *,
        with_ids: bool = False,
        watch: Watch | None = None,
    ) -> None:
        archive = launcher.archive
        self._archive, self.loading, self.eval = archive, loading, eval
        self.beginning = (watch or Watch(archive.settings))()
        self.planned = launcher.plan_only(loading, eval, link, with_ids=with_ids)
        subject = Subject(eval, loading.shown, tuple(self.planned.dependencies.depends_on))
        self.snapshot = take(archive, self.beginning, subject, self.planned.files).snapshot
        self.last = last = next(
            (one for one in runs.with_snapshot(archive.history, eval) if not one.state.at), None
        )
        known = {
            **(archive.load(last.snapshot).files if last and last.snapshot else {}),
            **self.snapshot.files,
        }
        self.outputs = {name for name, state in known.items() if state.role == "output"}
        self.own_files = {name for name, state in known.items() if state.role in ("eval", "cases")}
        self.own_files |= set(map(archive.from_top, self.planned.files.cases))

    def is_as_for(self, run: RunRecord) -> bool:
        """Whether nothing has changed since a run: no file, case, scorer, flag or setting."""
        archive, now, options = self._archive, self.planned.dependencies, self.loading.options
        then = archive.of_run(run)
        if then is None or not self.is_measured_by(run) or code_changes(archive, then, self.snapshot):
            return False
        root, was = archive.settings.root, Dependencies.of_run(run)
        is_given_alike = run.options.flags == options.flags and [*run.options.prompts] == [*options.prompts]
        is_around_alike = (was.settings, was.dotenv, run.state.git_branch) == (
            now.settings,
            now.dotenv,
            self.beginning.git.branch,
        )
        return (
            is_given_alike
            and is_around_alike
            and all(file_hash(root / name) == digest for name, digest in run.code.items())
        )

    def is_measured_by(self, run: RunRecord) -> bool:
        """Whether a run has these very cases and scorers."""
        planned = self.planned
        return run.data_hash == planned.data_hash and run.trials == planned.trials and self.scores_like(run)

    def scores_like(self, run: RunRecord) -> bool:
        root = self._archive.settings.root
        return run.scorers == self.planned.dependencies.scorers and all(
            file_hash(root / name) == digest for name, digest in run.state.helpers.items()
        )


@dataclass
class EarlierVersion:
    launcher: Launcher
    today: Today
    # As the user gave it, and the run or commit that it means.
    name: str
    found: RunRecord | str

    @property
    def source(self) -> RunRecord | None:
        return self.found if isinstance(self.found, RunRecord) else None

    @cached_property
    def snapshot(self) -> Snapshot:
        archive, source, today = self.launcher.archive, self.source, self.today
        if source is None:
            return of_commit(archive, str(self.found), today.snapshot, today.eval)
        if source.eval != today.eval:
            raise self._refusal(f"It is a run of {source.eval}. Name that eval.")
        if source.state.mixed or (source.state.in_process and source.file is None):
            raise self._refusal("It ran on no one version of the code that files hold. Name another run.")
        if found := archive.of_run(source):
            return found
        if source.git_commit and not source.state.git_edited:
            return of_commit(archive, source.git_commit, today.snapshot, today.eval)
        raise self._refusal(
            "It is from before there were versions, and its edits were not kept. Name a commit."
        )

    def run(
        self,
        options: RunOptions,
        state: RunState | None = None,
        *,
        shown: bool = True,
        only: Collection[str] | None = None,
    ) -> RunRecord:
        """`options` choose the cases, unless `only` has their ids, and add flags to that version's own."""
        if self.snapshot.task and self.snapshot.task != self.today.snapshot.task:
            raise self._refusal(
                f"The task itself has changed since, inside {self.today.loading.shown}, whose cases and "
                "scorers must be today's. Keep the application in a module of its own, or restore that "
                "version."
            )
        run_id = self.launcher.new_id() if shown else runs.new_id(self.launcher.archive.history)
        tried: list[set[str]] = []
        while True:
            tried.append(set(self.today.own_files))
            record = self._attempt(run_id, options, (state or RunState()).replace(at=self.name), shown, only)
            if self.today.own_files in tried:
                return record
            runs.delete(self.launcher.archive.history, record.id)

    def _sort_files_again(self, taken: Snapshot) -> None:
        """Only a run shows which files a scorer reads, and which of the eval's the application reads too."""
        archive, today = self.launcher.archive, self.today
        live = today.beginning.files.hashed(
            name for name, state in taken.files.items() if state.role in ("eval", "cases")
        )
        today.own_files |= {
            name for name, now in live.items() if now.sha256 and now.content != taken.files[name].content
        }
        for name in [name for name in today.own_files if name in taken.files and taken.counts(name)]:
            if (then := archive.state_of(self.snapshot, name)) and then.content != taken.files[name].content:
                today.own_files.remove(name)

    def _attempt(
        self, run_id: str, options: RunOptions, state: RunState, shown: bool, only: Collection[str] | None
    ) -> RunRecord:
        launcher, archive, today = self.launcher, self.launcher.archive, self.today
        packages = {
            f"{folder.as_posix()}/__init__.py" for folder in Path(today.snapshot.eval_file or "").parents[:-1]
        }
        from_today = today.own_files | {
            name for name in packages if not (archive.state_of(self.snapshot, name) or FileState()).mode
        }
        try:
            with copy_of(archive, today.beginning, self.snapshot, from_today, today.outputs) as tree:
                versioning = Versioning(archive, lambda: tree.beginning)
                order = RunOrder(
                    run_id,
                    today.eval,
                    self._loading(tree, options),
                    versioning,
                    state,
                    workers=options.workers or 1,
                    only=only,
                )
                order.check_plan = lambda planned: self._check_plan(planned, is_whole=only is None)
                record, use = launcher.launch(order, executor=launcher.isolated_executor(), shown=shown)
        except CannotRunEarlier:
            raise
        except (LoadError, UsageError) as problem:
            refusal = self._refusal(str(problem))
            refusal.predates_eval = isinstance(problem, LoadError) and not self.snapshot.task
            raise refusal from None
        taken = archive.of_run(record) or Snapshot()
        try:
            self._check_run(record, taken, use, tree)
        except CannotRunEarlier:
            runs.delete(archive.history, record.id)
            raise
        record.state.caveats = list(self._caveats(record, taken, use, tree))
        if not (record.state.caveats or state.tentative or options.flags or options.prompts):
            record.state.caveats = list(self._unlike_its_run(record))
        if self.source is None:
            ignored = (
                name
                for name, one in taken.files.items()
                if one.role == "application" and one.tracking == "ignored" and one.mode
            )
            record.state.borrowed = sorted(archive.shown(name) for name in ignored if not is_dotenv(name))[
                :10
            ]
        if self.source and self.source.version and not (options.flags or options.prompts):
            record.version = self.source.version
        runs.save(archive.history, record, "state", "version")
        self._sort_files_again(taken)
        return record

    def _loading(self, tree: Tree, options: RunOptions) -> Loading:
        archive, file = self.launcher.archive, self.today.loading.file
        live = archive.settings
        if not file.is_relative_to(archive.top):
            raise self._refusal(f"{self.today.loading.shown} is not in the project, so it has no versions.")
        settings = replace(
            live,
            root=tree.top / archive.package,
            live_top=archive.top,
            python=str(find_interpreter(live, file).path),
        )
        if (model := self._model(settings.root)) != live.model:
            settings = replace(settings, model=model, judge_model=live.judge_model or live.model)
        if self.source:
            own = building_on(
                self.source, "rescore", RunOptions(flags=options.flags, prompts=options.prompts)
            )
            options = options.replace(flags=own.flags, prompts=own.prompts)
        (variant,) = Variants(live, options).all()
        return Loading(
            settings, tree.top / file.relative_to(archive.top), variant.options, variant.prompt_texts
        )

    def _model(self, root: Path) -> str | None:
        """The `model` setting is part of the application."""
        live: Settings = self.launcher.archive.settings
        if self.source:
            model: str | None = self.source.state.settings.get("model", live.model)
            return model
        try:
            then = load_settings(root).model
        except EvalsError:
            return live.model
        return live.model if then == load_settings(live.root).model else then

    def _check_plan(self, planned: Planned, *, is_whole: bool) -> None:
        today = self.today.planned
        remedy = "Keep them in the eval file, or in files that the application does not import."
        if is_whole and planned.data_hash != today.data_hash:
            raise self._refusal(
                "Its cases would not be today's, since they come from the application's own code or hold "
                f"whole paths. {remedy}"
            )
        if other := [
            name
            for name, one in planned.dependencies.scorers.items()
            if today.dependencies.scorers.get(name) != one
        ]:
            raise self._refusal(
                f"The scorer {listing(other, 3)} would not be today's, since it comes from the application's "
                f"own code. {remedy}"
            )

    def _check_run(self, record: RunRecord, taken: Snapshot, use: FileUse, tree: Tree) -> None:
        if record.status == "failed":
            raise self._refusal(record.message or "It failed.")
        read = {
            name: state for name, state in taken.files.items() if state.role == "application" and state.mode
        }
        was_read, archive = self.snapshot.files, self.launcher.archive
        if tree.withheld and mostly_errored(archive.history, record):
            raise self._refusal(
                f"It errored without {listing(tree.withheld, 3)}, which is code that git ignores, so only "
                "today's exists. Have the command build it, or run the source."
            )
        for name, state in read.items() if use.commands else ():
            if posixpath.splitext(name)[1] in SOURCE_SUFFIXES and os.fsencode(f"{archive.top}{os.sep}") in (
                archive.read(name, state) or b""
            ):
                raise self._refusal(
                    f"{archive.shown(name)} has a whole path into the project, which leads to today's files."
                )
        for name, state in read.items():
            is_code = posixpath.splitext(name)[1] in SOURCE_SUFFIXES or state.mode == EXECUTABLE
            if (
                state.tracking == "ignored"
                and is_code
                and (name not in was_read or was_read[name].id != state.id)
            ):
                raise self._refusal(
                    f"{self.launcher.archive.shown(name)} is code that git ignores, so only today's exists. "
                    "Have the command build it, or run the source."
                )
        if not read and record.status == "completed" and (not self.snapshot.task or use.used_local_server):
            refusal = self._refusal(
                "It read none of that version's files, so its outputs are those of a server, an installed "
                "package or today's eval file."
            )
            refusal.predates_eval = not self.snapshot.task and not use.used_local_server
            raise refusal

    def _caveats(self, record: RunRecord, taken: Snapshot, use: FileUse, tree: Tree) -> Iterator[str]:
        archive, source, name = self.launcher.archive, self.source, self.name
        files = {
            *tree.substitutes,
            *(one.name for one in code_changes(archive, self.snapshot, taken) if one.after.role != "unread"),
        }
        sought = (archive.from_top(one) for one in use.missing)
        files |= {
            one
            for one in sought
            if archive.state_of(self.snapshot, one) is None and (archive.top / one).exists()
        }
        differing = sorted(map(archive.shown, files))
        changes = list(all_changes(archive, self.snapshot, self.today.snapshot))
        if source:
            then, now = Dependencies.of_run(source), Dependencies.of_run(record)
            differing += edited_dotenv(then, now)
            differing += [
                f"{one.name} {one.after} (then {one.before})"
                for one in changed("package", then.packages, now.packages)
            ]
            if then.python and then.python != now.python:
                differing.append(f"Python {now.python} (then {then.python})")
        elif lists := [
            archive.shown(one.name) for one in changes if Path(one.name).name.startswith(_LISTS_OF_PACKAGES)
        ]:
            differing.append(f"packages, though {listing(lists, 2)} differs")
        if differing:
            yield f"This is not quite {name}. It ran with today's {listing(dict.fromkeys(differing), 6)}."
        if written := [
            one for one, stamp in tree.linked.items() if stamp_of(str(archive.top / one)) != stamp
        ]:
            yield (
                f"It changed the project's own {listing(map(archive.shown, written), 3)}. Build that again "
                "from today's code."
            )
        unread = [
            one.name
            for one in changes
            if one.part == "application" and taken.files.get(one.name, FileState()).role != "application"
        ]
        if use.used_local_server and taken.had_help and not use.commands and unread:
            yield (
                "It called a server on this machine, which may run today's "
                f"{listing(map(archive.shown, unread), 3)}."
            )

    def _unlike_its_run(self, record: RunRecord) -> Iterator[str]:
        """Scores that are far from that run's own show that something was not put back, whatever it is."""
        history = self.launcher.archive.history
        if (
            self.source is None
            or self.source.scope == "failed"
            or self.source.options.judge_model != record.options.judge_model
        ):
            return
        found = measure(Side(history, self.source), Side(history, record))
        for name in set(found.deciding) - {*found.altered, *found.other_k}:
            if (
                change := found.changes[name]
            ).p_value < SURELY_DIFFERENT and not found.pairing.changed_inputs:
                yield (
                    f"This is not quite {self.name}: {name} is {change.candidate:.3f} on cases where that "
                    f"run had {change.baseline:.3f}. "
                    "A service has changed, or a file that only another program reads. Name such files in "
                    "depends_on."
                )

    def _refusal(self, why: str) -> CannotRunEarlier:
        return CannotRunEarlier(f"{self.name} cannot be run as it was. {why}")
