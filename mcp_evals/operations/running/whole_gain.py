"""Makes the runs that `compare start best` needs: of the start, and of both versions on cases added since."""

from collections.abc import Callable
from contextlib import suppress

from mcp_evals.core.options import RunOptions
from mcp_evals.engine.handshake import LoadError, Loading
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.operations.comparing import fresh
from mcp_evals.operations.comparing.checkouts import lineage_now
from mcp_evals.operations.comparing.naming import START, find_run, run_or_commit
from mcp_evals.operations.comparing.notes import NOT_TODAY_S_GAIN
from mcp_evals.operations.comparing.reference import standing_at
from mcp_evals.operations.comparing.summaries import summary_of
from mcp_evals.operations.judging.coverage import unlabelled_gain
from mcp_evals.operations.running.earlier_versions import CannotRunEarlier, EarlierVersion, Today
from mcp_evals.operations.running.launching import Control, Launcher
from mcp_evals.operations.running.targets import file_of
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError
from mcp_evals.versions.archive import Archive


def compare_with_runs(
    settings: Settings, control: Control, baseline: str, candidate: str, compare: Callable[[str], Comparison]
) -> Comparison:
    """`compare` is given the baseline's name, once all that can be run has been."""
    with open_history(settings) as history:
        filling = _Filling(Launcher(Archive(settings, history), control), baseline)
        # A name that is no run may be a file, and `compare` says what is wrong with one that is neither.
        with suppress(NotFoundError):
            filling.carry_out(find_run(settings, history, candidate or "latest", whole=True))
        found = compare(filling.baseline)
        old, new = runs.find(history, found.baseline), runs.find(history, found.candidate)
        unlabelled = unlabelled_gain(history, old, new) if old and new else None
    found.fresh = None if filling.is_stale else found.fresh
    found.notes = list(dict.fromkeys(filter(None, [*filling.said, unlabelled, *found.notes])))
    return found


class _Filling:
    def __init__(self, launcher: Launcher, baseline: str) -> None:
        self._launcher, self._archive, self._history = launcher, launcher.archive, launcher.archive.history
        self.baseline = baseline
        self.said: list[str] = []
        # Any runs on added cases are of cases that the eval no longer has.
        self.is_stale = False

    def carry_out(self, new: RunRecord) -> None:
        old = (
            run_or_commit(self._archive, self.baseline, of_eval=new.eval, whole=True)
            if self.baseline
            else None
        )
        chosen = fresh.choosing_run(self._history, new)
        if old is None or new.state.in_process or not (isinstance(old, str) or chosen):
            return
        if any(
            one.eval == new.eval and one.state.at for one in runs.search(self._history, status="running")[0]
        ):
            self.said.append("An earlier version is still being run. Compare again when it has ended.")
            return
        settings = self._archive.settings
        options = RunOptions(
            trials=new.options.trials, judge_model=new.options.judge_model, cluster_by=new.options.cluster_by
        )
        try:
            today = Today(
                self._launcher,
                Loading(settings, file_of(new, settings.root), options),
                new.eval,
                with_ids=True,
            )
        except LoadError as problem:
            self.said.append(f"Cases that were added since could not be looked for: {problem}")
            return
        if isinstance(old, str):
            old = self._run_start(today, old, new)
        if chosen and old and old.version != new.version:
            guiding = fresh.guiding_cases(self._history, chosen)
            added = {name for name in today.planned.ids or () if name not in guiding}
            self.is_stale = not added
            if not added and not (new.data_hash == today.planned.data_hash and today.scores_like(new)):
                self.said.append(NOT_TODAY_S_GAIN)
            for version in (new, old) if added else ():
                self._run_on(today, version, guiding)

    def _run_start(self, today: Today, commit: str, new: RunRecord) -> RunRecord | None:
        """The commit where the branch began has no run. If it cannot have one, the first run serves."""
        if self.baseline != START:
            return find_run(self._archive.settings, self._history, self.baseline, of_eval=new.eval)
        try:
            made = EarlierVersion(self._launcher, today, START, commit).run(
                today.loading.options, shown=False
            )
        except CannotRunEarlier as refusal:
            self.baseline = (
                standing_at(self._archive, lineage_now(self._archive), new.eval, new.file).start or START
            )
            self.said.append(f"This is from the branch's first run. {refusal}")
            return runs.find(self._history, self.baseline)
        self.baseline = made.id
        self.said.append(f"The start had no run, so it was run first, as {made.id}.")
        return made

    def _run_on(self, today: Today, version: RunRecord, guiding: set[str]) -> None:
        """On all of today's cases, so that the run can also stand for its version when edits go on."""
        known = fresh.run_on(self._history, version, guiding)
        is_current = (
            known
            and known.data_hash == today.planned.data_hash
            and today.scores_like(known)
            and not summary_of(self._history, known).marks.get("outage")
        )
        if is_current or self._launcher.control.stop.status:
            return
        try:
            made = EarlierVersion(self._launcher, today, version.id, version).run(
                today.loading.options, shown=False
            )
        except CannotRunEarlier as refusal:
            self.said.append(f"The new cases are left out. {refusal}")
            self.is_stale = True
            return
        self.said += [*made.state.caveats, *filter(None, [made.message])]
