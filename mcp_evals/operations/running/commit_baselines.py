"""Finds a run of a branch or commit on today's cases, and makes one if there is none."""

from dataclasses import replace

from mcp_evals.analysis.baselines import is_experiment, is_mostly_errors
from mcp_evals.core.options import RunOptions
from mcp_evals.core.usage import Ledger, format_cost
from mcp_evals.engine.handshake import Loading
from mcp_evals.operations.comparing.choosing import counts_of
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.starting import runs_held_by
from mcp_evals.operations.running.earlier_versions import CannotRunEarlier, EarlierVersion, Today
from mcp_evals.operations.running.launching import Launcher
from mcp_evals.support.errors import NotFoundError

# The options that say which cases to run and how, as opposed to what to vary, gate or label.
_SHARED = (
    *("limit", "cases", "sample", "trials", "timeout", "concurrency", "workers", "max_cost", "judge_model"),
    *("no_cache", "replay", "replay_only", "cluster_by"),
)


def shared_options(options: RunOptions) -> RunOptions:
    """For a run of another version, made in order to compare with it."""
    return RunOptions(**{name: value for name, value in vars(options).items() if name in _SHARED})


def baseline_at(
    launcher: Launcher, commit: str, loading: Loading, eval: str
) -> tuple[Side | None, str | None]:
    """With a sentence for the reply, if the commit had to be run or could not be."""
    archive, history, name = launcher.archive, launcher.archive.history, loading.options.baseline or commit
    options = shared_options(loading.options)
    try:
        if loading.options.redo or not launcher.control.executor.isolated:
            # These do not run today's cases from a file, so there is nothing to run the commit on.
            return Side(history, find_run(archive.settings, history, name, of_eval=eval, whole=True)), None
    except NotFoundError:
        if loading.options.redo or not loading.file.is_file():
            raise
    today = Today(launcher, replace(loading, options=options, prompts={}), eval)
    for run in runs_held_by(archive, commit, eval):
        is_fit = run.status == "completed" and not (
            is_experiment(run) or run.state.stopped_early or is_mostly_errors(run, counts_of(history, run))
        )
        if is_fit and today.is_measured_by(run):
            return Side(history, run), None
    try:
        made = EarlierVersion(launcher, today, name, commit).run(options, shown=False)
    except CannotRunEarlier as refusal:
        try:
            return Side(history, find_run(archive.settings, history, name, of_eval=eval, whole=True)), str(
                refusal
            )
        except NotFoundError:
            if refusal.predates_eval:
                return None, f"There is no baseline, since {name} is from before this eval and cannot run it."
            raise refusal from None
    cost = f", for {format_cost(spent)}" if (spent := Ledger(made.usage).cost) else ""
    return Side(history, made), f"{name} had no run on these cases, so it was run first, as {made.id}{cost}."
