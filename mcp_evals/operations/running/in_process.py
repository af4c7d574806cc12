"""The engine and the history for scripts and notebooks."""

import inspect
import os
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcp_evals.core.eval import Eval, is_collecting
from mcp_evals.core.options import RunOptions, offered_by
from mcp_evals.engine.executors.inline import InlineExecutor
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.engine.handshake import LoadError, Stopped
from mcp_evals.engine.recorder import Progress
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.json_models.results import Results
from mcp_evals.json_models.runs import Run, RunOutcome
from mcp_evals.operations.comparing import compare as comparing
from mcp_evals.operations.comparing.naming import may_need_runs
from mcp_evals.operations.history import results as reading
from mcp_evals.operations.running import run as running
from mcp_evals.operations.running.launching import Control
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.whole_gain import compare_with_runs
from mcp_evals.project.root import find_root, with_dotenv
from mcp_evals.project.settings import Settings, load_settings
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import did_you_mean

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

Project = str | os.PathLike[str] | None


# Where the project is, which the command line takes as options of every command.
_PROJECT_KEYWORDS = ("project", "profile")


def run(
    definition: Eval,
    /,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Run:
    """Run an eval in this process, record it in the project's history, and return the run.

    The keywords are the options of `mcp-evals run`, such as `flags={"triage.model": "small"}`, `limit=10` or
    `fail_on_regression=True`, and `project` and `profile`. With `sweep`, it returns the best run. With
    `workers` or `cluster`, other processes import the eval from its file.
    """
    return _run(definition, _control(definition, None, on_progress), options)


async def arun(
    definition: Eval,
    /,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Run:
    """As `run`. Async tasks and `on_progress` run on the caller's event loop."""
    import asyncio

    loop = asyncio.get_running_loop()

    def relay(progress: Progress) -> None:
        if on_progress:
            loop.call_soon_threadsafe(on_progress, progress)

    control = _control(definition, loop, relay)
    running_there = asyncio.ensure_future(asyncio.to_thread(_run, definition, control, options))
    try:
        return await asyncio.shield(running_there)
    except asyncio.CancelledError:
        control.stop.set("cancelled", "It was cancelled.")
        await asyncio.gather(running_there, return_exceptions=True)
        raise


def results(
    run: Run | str = "latest",
    *,
    case: str = "",
    status: str = "",
    by: str = "",
    fields: bool = False,
    limit: int | None = None,
    project: Project = None,
) -> Results:
    """A run's cases, failures first. With `fields`, also how often each field of the outputs is right."""
    return reading.results(
        _settings(project), _name(run), case=case, status=status, by=by, fields=fields, limit=limit
    )


def compare(
    baseline: Run | str = "",
    candidate: Run | str = "",
    *,
    diff: bool = False,
    by: str = "",
    margin: float | None = None,
    project: Project = None,
) -> Comparison:
    """Test whether `candidate` is better than `baseline`. Each is a run, its name or an exported file.

    By default the candidate is the latest run, and the baseline is the one that `run` compared it with.
    From "start" to "best", it runs either version on the cases that were added since.
    """
    settings, old, new = _settings(project), _name(baseline), _name(candidate)
    compare_from = partial(comparing.compare, settings, candidate=new, diff=diff, by=by, margin=margin)
    if not may_need_runs(old, new):
        return compare_from(old)
    with closing(LocalExecutor()) as executor:
        return compare_with_runs(settings, Control(executor), old, new, compare_from)


def _name(run: Run | str) -> str:
    return run if isinstance(run, str) else run.id


def _settings(project: Project, profile: str | None = None) -> Settings:
    return load_settings(find_root(project), profile=profile)


def _control(
    definition: Eval, loop: "AbstractEventLoop | None", on_progress: Callable[[Progress], None] | None
) -> Control:
    if not isinstance(definition, Eval):
        raise UsageError(f"run takes an Eval, not {definition!r}. To run a file, use the mcp-evals command.")
    if is_collecting():
        raise UsageError(
            'This file calls run() as it is imported. Put that call under `if __name__ == "__main__":`.'
        )
    return Control(InlineExecutor(definition, loop), on_progress=on_progress)


def _run(definition: Eval, control: Control, given: dict[str, Any]) -> Run:
    known = [*offered_by("python"), *_PROJECT_KEYWORDS, "on_progress"]
    for name in given.keys() - known:
        raise UsageError(f"run has no option {name!r}.{did_you_mean(name, known)}")
    settings = _settings(given.get("project"), given.get("profile"))
    options = RunOptions.read(given)
    file = Path(os.path.abspath(definition.module_file))
    if options.workers or options.cluster or options.at or options.settle or options.fail_on_broken:
        outcome = _run_in_workers(settings, options, control, file, definition.name)
    else:
        with with_dotenv(settings.root):
            outcome = running.run(settings, RunRequest(options=options), control, file)
    for problem in outcome.problems:
        raise LoadError(problem.file, problem.line, problem.message, problem.traceback)
    if not outcome.runs:
        raise Stopped("The run was stopped before it began.")
    best = outcome.sweeps[0].rows[0].run if outcome.sweeps else outcome.runs[0].id
    return next(one for one in outcome.runs if one.id == best)


def _run_in_workers(
    settings: Settings, options: RunOptions, control: Control, file: Path, name: str
) -> RunOutcome:
    if not file.is_file():
        raise UsageError(
            "With these options other processes import the eval. Define it at the top level of a file."
        )
    # They need the packages of this script, whatever environment the project has.
    settings = replace(settings, python=sys.executable)
    with closing(LocalExecutor()) as control.executor:
        return running.run(settings, RunRequest([f"{file}:{name}"], options=options), control)


def _publish_keywords(function: Any) -> None:
    """Lets `help` and a notebook's tooltips list the options."""
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    for name in (*offered_by("python"), *_PROJECT_KEYWORDS):
        named.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None))
    function.__signature__ = signature.replace(parameters=named)


_publish_keywords(run)
_publish_keywords(arun)
