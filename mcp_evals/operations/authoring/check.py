"""Lists a project's evals, and looks for what would spoil a run, without calling a task or a model."""

from collections.abc import Sequence
from dataclasses import replace

from mcp_evals.engine import handshake
from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.handshake import LoadError, Loading
from mcp_evals.json_models.catalogue import Catalogue, EvalInfo, Finding, Flag
from mcp_evals.operations.authoring.init import entry_warnings
from mcp_evals.operations.comparing.summaries import summary_of, uncached_cost
from mcp_evals.operations.running.targets import Found, Survey, as_problem
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.worker.interpreters import find_interpreter
from mcp_evals.worker.protocol import Inspect, Inspected


def list_evals(
    settings: Settings,
    executor: Executor,
    targets: Sequence[str],
    filters: Sequence[str] = (),
    tags: Sequence[str] = (),
    *,
    confined: bool = False,
    inspect: bool = False,
) -> Catalogue:
    """With `inspect`, each eval's data is read and checked too."""
    with Survey(executor, Loading(settings, settings.root), confined=confined) as survey:
        evals = []
        for found in survey.select(targets, filters, tags):
            loading = replace(survey.loading, file=found.file)
            info = EvalInfo(file=loading.shown, **found.description.to_json())
            info.python, info.python_source = found.python, find_interpreter(settings, found.file).source
            if inspect and (seen := _inspected(survey, loading, found)):
                info.cases, info.scorers = seen.cases, seen.scorers
                info.findings = [Finding(**finding.to_json()) for finding in seen.findings]
                info.likely_cost_usd = _likely_cost(settings, found.name, seen.cases * seen.trials)
            evals.append(info)
        flags = [Flag(**flag.to_json()) for flag in survey.flags.values()]
        warnings = entry_warnings(settings.root) if inspect else []
        return Catalogue(evals=evals, flags=flags, problems=survey.problems, warnings=warnings)


def _inspected(survey: Survey, loading: Loading, found: Found) -> Inspected | None:
    link = survey.take_link(found.file)
    try:
        if link is None:
            link = survey.executor.start(loading.settings, found.file)
            handshake.load(link, loading, survey.stop)
        return handshake.ask(link, Inspect(eval=found.name), Inspected, loading, survey.stop)
    except LoadError as error:
        survey.problems.append(as_problem(error))
        return None
    finally:
        if link:
            link.close()


def _likely_cost(settings: Settings, name: str, trials: int) -> float | None:
    with open_history(settings) as history:
        for record in runs.search(history, name=name, limit=20)[0]:
            counts = summary_of(history, record).counts
            done = (sum(counts.values()) - counts["skipped"]) * record.trials
            if done and record.usage and record.state.redo != "rescore":
                # The held-out cases were paid for too.
                done += record.state.held_out * record.trials
                cost = uncached_cost(record)
                return None if cost is None else cost / done * trials
    return None
