"""The engine and the history for scripts and notebooks."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from mcp_evals.core.errors import UsageError
from mcp_evals.core.eval import Eval, is_collecting
from mcp_evals.core.flags import flatten
from mcp_evals.core.project import find_root, with_dotenv
from mcp_evals.core.settings import Settings, load_settings
from mcp_evals.core.storable import to_plain
from mcp_evals.core.text import did_you_mean
from mcp_evals.engine.executors.inline import InlineExecutor
from mcp_evals.engine.handshake import Stopped
from mcp_evals.engine.recorder import Progress
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.json_models.results import Results
from mcp_evals.json_models.runs import Run
from mcp_evals.operations.comparing import compare as comparing
from mcp_evals.operations.comparing.gates import EVERY_SCORER, parse_fail_under
from mcp_evals.operations.history import results as reading
from mcp_evals.operations.running import run as running
from mcp_evals.operations.running.request import RunRequest, parse_flags

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

Project = str | os.PathLike[str] | None


class RunOptions(TypedDict, total=False):
    """As the options of `mcp-evals run`."""

    flags: Mapping[str, Any] | Sequence[str]
    fail_under: float | Mapping[str, float]
    prompts: Mapping[str, str | int]
    tags: Sequence[str]
    metadata: Mapping[str, Any]
    cases: Sequence[str]
    limit: int
    trials: int
    timeout: float
    concurrency: int
    baseline: str
    resume: str
    failed: str
    rescore: str
    force: bool
    no_cache: bool
    max_cost: float
    judge_model: str
    profile: str
    project: Project


def run(
    definition: Eval,
    /,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Unpack[RunOptions],
) -> Run:
    """Run an eval in this process, and record it in the project's history."""
    return _run(definition, _control(definition, None, on_progress), options)


async def arun(
    definition: Eval,
    /,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Unpack[RunOptions],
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
    limit: int | None = None,
    project: Project = None,
) -> Results:
    """A run's cases, failures first."""
    return reading.results(_settings(project), _name(run), case=case, status=status, by=by, limit=limit)


def compare(
    baseline: Run | str = "previous", candidate: Run | str = "latest", *, project: Project = None
) -> Comparison:
    return comparing.compare(_settings(project), _name(baseline), _name(candidate))


def _name(run: Run | str) -> str:
    return run if isinstance(run, str) else run.id


def _settings(project: Project, profile: str | None = None) -> Settings:
    return load_settings(find_root(project), profile=profile)


def _control(
    definition: Eval, loop: "AbstractEventLoop | None", on_progress: Callable[[Progress], None] | None
) -> running.Control:
    if not isinstance(definition, Eval):
        raise UsageError(f"run takes an Eval, not {definition!r}. To run a file, use the mcp-evals command.")
    if is_collecting():
        raise UsageError(
            'This file calls run() as it is imported. Put that call under `if __name__ == "__main__":`.'
        )
    return running.Control(InlineExecutor(definition, loop), on_progress=on_progress)


def _run(definition: Eval, control: running.Control, options: RunOptions) -> Run:
    for name in options.keys() - RunOptions.__annotations__.keys():
        raise UsageError(
            f"run has no option {name!r}.{did_you_mean(name, ['on_progress', *RunOptions.__annotations__])}"
        )
    given: dict[str, Any] = dict(options)
    settings = _settings(given.pop("project", None), given.pop("profile", None))
    flags, bars = given.get("flags", {}), given.get("fail_under", {})
    given["flags"] = to_plain(flatten(flags)) if isinstance(flags, Mapping) else parse_flags(flags)
    given["metadata"] = to_plain(given.get("metadata", {}))
    pairs = bars.items() if isinstance(bars, Mapping) else [(EVERY_SCORER, bars)]
    given["fail_under"] = parse_fail_under(f"{name}={least}" for name, least in pairs)
    given["prompts"] = [f"{name}={version}" for name, version in given.get("prompts", {}).items()]
    for name in ("tags", "cases"):
        given[name] = [given[name]] if isinstance(given.get(name), str) else list(given.get(name, ()))
    file = Path(os.path.abspath(definition.module_file))
    with with_dotenv(settings.root):
        outcome = running.run(settings, RunRequest(**given), control, file)
    if not outcome.runs:
        raise Stopped("The run was stopped before it began.")
    return outcome.runs[0]
