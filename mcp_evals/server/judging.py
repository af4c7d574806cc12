"""The tools `prefer` and `feedback`, and the jobs besides runs that `results` and `cancel` know."""

from typing import Any, NamedTuple

from mcp_evals.core.options import RunOptions
from mcp_evals.engine.handshake import Stop
from mcp_evals.json_models.feedback import Feedback
from mcp_evals.json_models.preference import Preference
from mcp_evals.json_models.production import Optimisation, OptimisationProgress
from mcp_evals.operations.history.results import history
from mcp_evals.operations.judging import preferences
from mcp_evals.operations.judging.feedback import opinion_from_text
from mcp_evals.operations.judging.feedback_request import FeedbackRequest, answer_feedback
from mcp_evals.operations.running.jobs import Job, Report
from mcp_evals.project.root import inside
from mcp_evals.reports.audience import AGENT
from mcp_evals.reports.feedback import feedback_text
from mcp_evals.reports.preference import preference_text
from mcp_evals.reports.prompts import optimisation_text, progress_text
from mcp_evals.server.tool_request import ToolRequest
from mcp_evals.store.runs import new_id
from mcp_evals.support.errors import UsageError


class _PromptSearch(NamedTuple):
    """A search for a better version of a prompt."""

    prompt: str
    job: Job[Optimisation]


# By id. A search's runs and versions are stored, but its outcome lasts only as long as the server.
_searches: dict[str, _PromptSearch] = {}


def prefer(call: ToolRequest) -> str:
    """Begin a side-by-side judging, and wait a while for it."""
    from mcp_evals.operations.judging.prefer import Judging, PreferRequest

    seconds, stop = call.seconds_to_wait(), Stop()
    options = RunOptions.read(call.pick("judge_model", "max_cost"))
    judging = Judging(
        call.settings, PreferRequest(**call.pick("baseline", "candidate", "criterion"), options=options)
    )
    judging.begin(stop)

    def report(done: int, total: int) -> bool:
        if not (wanted := call.report(done, total, "judging pairs")):
            stop.set("cancelled", "Its call was cancelled.")
        return wanted

    preferences.wait_for_preference(call.settings, judging.record.id, seconds, report)
    return _preference_reply(call, preferences.preference(call.settings, judging.record.id))


def _preference_reply(call: ToolRequest, found: Preference, offset: int = 0) -> str:
    room = AGENT.room if offset else AGENT.run_room
    return call.reply(
        found,
        lambda: preference_text(found, AGENT, offset, room),
        page="cases",
        whole=f"{AGENT.call('results', run=found.id)} pages through the pairs.",
    )


def feedback(call: ToolRequest) -> str:
    """Record one opinion, import a file of labels, or report agreement."""
    given, root = call.arguments, call.settings.root
    paths: dict[str, Any] = {name: inside(root, given[name]) for name in ("file", "save_to") if given[name]}
    request = FeedbackRequest(
        opinion_from_text(given), **call.pick("completion", "run", "case", "random_sample") | paths
    )
    found = answer_feedback(call.settings, request)
    page = "" if isinstance(found, Feedback) else "judges"
    return call.reply(found, lambda: feedback_text(found, AGENT), page=page)


def optimize(call: ToolRequest) -> str:
    """Begin a search for a better version of a prompt, and wait a while for it."""
    from mcp_evals.operations.production.optimize import optimize as find_better

    given, settings, seconds = call.arguments, call.settings, call.seconds_to_wait()
    if not given["name"] or not given["eval"]:
        raise UsageError("optimize needs the prompt's name, and as eval the one that scores it.")
    if settings.budget(given["max_cost"]) is None:
        raise UsageError(
            "optimize runs the eval several times, so it needs a budget. Give max_cost, in dollars."
        )
    job = Job(
        new_id(None),
        call.project.executor,
        lambda control: find_better(
            settings, control, given["name"], given["eval"], max_cost=given["max_cost"], confined=True
        ),
    )
    search = _searches[job.id] = _PromptSearch(given["name"], job)
    job.wait_as_its_caller(seconds, _search_report(call, search))
    return _search_reply(call, search)


def _search_report(call: ToolRequest, search: _PromptSearch) -> Report:
    """How many runs a search will make is not known, so it reports no total."""
    return lambda done, total, doing: call.report(done, 0, f"optimizing {search.prompt}")


def _search_reply(call: ToolRequest, search: _PromptSearch) -> str:
    job = search.job
    if job.ended.is_set():
        found = job.outcome()
        return call.reply(found, lambda: optimisation_text(found, AGENT))
    done = sum(run.done for run in job.runs.values())
    progress = OptimisationProgress(id=job.id, name=search.prompt, runs=list(job.runs), cases_done=done)
    return call.reply(progress, lambda: progress_text(progress, AGENT))


def job_results(call: ToolRequest, name: str) -> str | None:
    """The reply of `results` if the name is a judging's or a search's, and None if it is not."""
    given, settings = call.arguments, call.settings
    if search := _searches.get(name):
        search.job.wait(given["wait"], _search_report(call, search))
        return _search_reply(call, search)
    if not preferences.is_preference(settings, name):
        return None
    preferences.wait_for_preference(
        settings, name, given["wait"], lambda done, total: call.report(done, total, "judging pairs")
    )
    found = preferences.preference(settings, name, limit=min(given["limit"], 200), offset=given["offset"])
    return _preference_reply(call, found, given["offset"])


def cancel_job(call: ToolRequest) -> str | None:
    """The reply of `cancel` if it means a judging or a search, and None if it means a run."""
    name = call.arguments["run"] or _only_live_job(call)
    if search := _searches.get(name):
        search.job.cancel()
        try:
            return _search_reply(call, search)
        except UsageError as unfinished:
            return f"Search {name} has ended. {unfinished}"
    if name and preferences.is_preference(call.settings, name):
        return _preference_reply(call, preferences.cancel_preference(call.settings, name))
    return None


def _only_live_job(call: ToolRequest) -> str:
    """Empty if none is live, or if a run is, since `cancel` with no name has always meant that."""
    searches = [job for _, job in _searches.values() if not job.ended.is_set()]
    of_searches = {run for job in searches for run in job.runs}
    live_runs = {run.id for run in history(call.settings, status="running").runs} - of_searches
    if live_runs or any(not job.ended.is_set() for job in call.project.jobs):
        return ""
    judgings = preferences.list_preferences(call.settings, status="running").preferences
    names = [*(job.id for job in searches), *(judging.id for judging in judgings)]
    if names[1:]:
        raise UsageError(f"Several jobs are live: {', '.join(names)}. Name one.")
    return names[0] if names else ""
