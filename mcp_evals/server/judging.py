"""The tools `prefer` and `feedback`, and the jobs besides runs that `results` and `cancel` know."""

import threading
import time
from typing import Any

from mcp_evals.core.options import RunOptions
from mcp_evals.engine.handshake import Stop
from mcp_evals.json_models.feedback import Feedback
from mcp_evals.json_models.preference import Preference
from mcp_evals.json_models.production import Optimisation
from mcp_evals.operations.history.results import history
from mcp_evals.operations.judging import preferences
from mcp_evals.operations.judging.feedback import opinion_from_text
from mcp_evals.operations.judging.feedback_request import FeedbackRequest, answer_feedback
from mcp_evals.operations.production.optimize_job import OptimizeJob
from mcp_evals.project.root import inside
from mcp_evals.reports.audience import AGENT
from mcp_evals.reports.feedback import feedback_text
from mcp_evals.reports.preference import preference_text
from mcp_evals.reports.prompts import optimisation_text, progress_text
from mcp_evals.server.tool_request import ToolRequest
from mcp_evals.support.errors import UsageError

# Even with wait=0, an eval that does not load is worth this long a pause to report.
_TIME_TO_BEGIN_S = 3.0
# By id. A search's runs and versions are stored, but its outcome lasts only as long as the server.
_searches: dict[str, OptimizeJob] = {}


def prefer(call: ToolRequest) -> str:
    """Begin a side-by-side judging, and wait a while for it."""
    from mcp_evals.operations.judging.prefer import Judging, PreferRequest

    seconds, stop = _seconds_to_wait(call), Stop()
    options = RunOptions.read(call.pick("judge_model", "max_cost"))
    judging = Judging(
        call.settings, PreferRequest(**call.pick("baseline", "candidate", "criterion"), options=options)
    )
    threading.Thread(target=judging.carry_out, args=(stop,), daemon=True, name="mcp-evals prefer").start()

    def report(done: int, total: int) -> bool:
        if not (wanted := call.report(done, total, "judging pairs")):
            stop.set("cancelled", "Its call was cancelled.")
        return wanted

    preferences.wait_for_preference(call.settings, judging.record.id, seconds, report)
    return _preference_reply(call, preferences.preference(call.settings, judging.record.id))


def _seconds_to_wait(call: ToolRequest) -> float:
    seconds: float = call.arguments["wait"]
    if seconds < 0:
        raise UsageError(f"wait is a number of seconds, 0 or more, not {seconds}.")
    return seconds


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
    from mcp_evals.operations.production.optimize import optimize as search

    given, settings, seconds = call.arguments, call.settings, _seconds_to_wait(call)
    if not given["name"] or not given["eval"]:
        raise UsageError("optimize needs the prompt's name, and as eval the one that scores it.")
    if settings.budget(given["max_cost"]) is None:
        raise UsageError(
            "optimize runs the eval several times, so it needs a budget. Give max_cost, in dollars."
        )
    job = OptimizeJob(
        given["name"],
        call.project.executor,
        lambda control: search(
            settings, control, given["name"], given["eval"], max_cost=given["max_cost"], confined=True
        ),
    )
    _searches[job.id] = job
    if not _wait_for_search(call, job, seconds):
        job.control.stop.set("cancelled", "Its call was cancelled.")
    deadline = time.monotonic() + _TIME_TO_BEGIN_S
    while not job.progress().runs and time.monotonic() < deadline and not job.ended.wait(0.01):
        continue
    return _search_reply(call, job)


def _wait_for_search(call: ToolRequest, job: OptimizeJob, seconds: float) -> bool:
    """False if the client gave up on the call."""
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0 and not job.ended.wait(min(left, 0.2)):
        if not call.report(job.progress().cases_done, 0, f"optimizing {job.name}"):
            return False
    return True


def _search_reply(call: ToolRequest, job: OptimizeJob) -> str:
    state = job.state()
    if isinstance(state, Optimisation):
        return call.reply(state, lambda: optimisation_text(state, AGENT))
    return call.reply(state, lambda: progress_text(state, AGENT))


def job_results(call: ToolRequest, name: str) -> str | None:
    """The reply of `results` if the name is a judging's or a search's, and None if it is not."""
    given, settings = call.arguments, call.settings
    if job := _searches.get(name):
        _wait_for_search(call, job, given["wait"])
        return _search_reply(call, job)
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
    if job := _searches.get(name):
        job.control.stop.set("cancelled", "It was cancelled.")
        job.ended.wait(10)
        try:
            return _search_reply(call, job)
        except UsageError as unfinished:
            return f"Search {job.id} has ended. {unfinished}"
    if name and preferences.is_preference(call.settings, name):
        return _preference_reply(call, preferences.cancel_preference(call.settings, name))
    return None


def _only_live_job(call: ToolRequest) -> str:
    """Empty if none is live, or if a run is, since `cancel` with no name has always meant that."""
    searches = [job for job in _searches.values() if not job.ended.is_set()]
    of_searches = {run for job in searches for run in job.progress().runs}
    live_runs = {run.id for run in history(call.settings, status="running").runs} - of_searches
    if live_runs or any(not job.ended.is_set() for job in call.project.jobs):
        return ""
    judgings = preferences.list_preferences(call.settings, status="running").preferences
    names = [*(job.id for job in searches), *(judging.id for judging in judgings)]
    if names[1:]:
        raise UsageError(f"Several jobs are live: {', '.join(names)}. Name one.")
    return names[0] if names else ""
