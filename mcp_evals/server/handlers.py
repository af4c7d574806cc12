"""What each tool does. They run in threads, off the protocol's event loop."""

from mcp_evals.commands import SCAFFOLD_OPTIONS
from mcp_evals.core.options import RunOptions
from mcp_evals.datasets.from_traces import TraceFilter
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.authoring.check import list_evals
from mcp_evals.operations.comparing.compare import compare as compare_runs
from mcp_evals.operations.comparing.naming import may_need_runs
from mcp_evals.operations.history import results as reading
from mcp_evals.operations.history.accept import accept as accept_run
from mcp_evals.operations.history.images import attachments
from mcp_evals.operations.history.restore import restore as restore_version
from mcp_evals.operations.production.prompts import prompts as manage_prompts
from mcp_evals.operations.production.traces import list_traces, show_trace
from mcp_evals.operations.running.cancel import cancel as cancel_run
from mcp_evals.operations.running.cancel import wait_for
from mcp_evals.operations.running.jobs import Job, run_as_job
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.sweeps import find_sweep
from mcp_evals.operations.running.whole_gain import compare_with_runs
from mcp_evals.project.root import inside
from mcp_evals.reports import outcomes, runs
from mcp_evals.reports.advice import accepted_text
from mcp_evals.reports.audience import AGENT
from mcp_evals.reports.catalogue import catalogue_text
from mcp_evals.reports.comparison import comparison_text, sweep_text
from mcp_evals.reports.exports import comparison_markdown
from mcp_evals.reports.files import scaffolded_text
from mcp_evals.reports.prompts import prompts_text
from mcp_evals.reports.results import case_text, results_text
from mcp_evals.reports.traces import trace_text, traces_text
from mcp_evals.reports.versions import restored_text
from mcp_evals.server import judging
from mcp_evals.server.tool_request import ToolRequest
from mcp_evals.support.errors import UsageError

_COMPARE_WAIT_S = 50


def run(call: ToolRequest) -> str:
    """Begin the runs as a job, and answer when they end or the wait is over."""
    given, seconds = call.arguments, call.seconds_to_wait()
    paths = {
        name: str(inside(call.settings.root, given[name])) for name in ("logs", "flags_file") if given[name]
    }
    which_logs = call.pick("since", "until") | {"path": paths.get("logs")}
    parameters = {name: value for name, value in which_logs.items() if value}
    request = RunRequest(
        targets=[given["target"]] if given["target"] else [],
        filters=[given["filter"]] if given["filter"] else [],
        options=RunOptions.read(given | paths | {"parameters": parameters}),
        confined=True,
    )
    job = run_as_job(call.settings, request, call.project.executor)
    call.project.add(job)
    job.wait_as_its_caller(seconds, call.report)
    return _job_reply(call, job)


def _job_reply(call: ToolRequest, job: Job[RunOutcome]) -> str:
    if job.ended.is_set():
        outcome = job.outcome()
        call.failed = bool(outcome.problems) and not outcome.runs
        room = min(AGENT.run_room * max(len(outcome.runs), 1), AGENT.room)
        return call.reply(
            outcome,
            lambda: outcomes.outcome_text(outcome, AGENT),
            page="runs",
            room=room,
            whole="results gives each run.",
        )
    outcome = RunOutcome(
        runs=[reading.results(call.settings, name, limit=0).run for name in job.runs],
        starting=None if job.runs else job.id,
    )
    onward = f"Next: {AGENT.call('results', run=job.id, wait=45)}, or {AGENT.call('cancel', run=job.id)}"

    def text() -> str:
        if not outcome.runs:
            return f"Run {job.id} is still loading its eval and data, and goes on. {onward}"
        earlier = (
            f"{len(outcome.runs) - 1} earlier runs of this call have ended.\n" if outcome.runs[1:] else ""
        )
        return (
            f"{earlier}{runs.run_text(outcome.runs[-1], AGENT, 3000, with_next=False)}\nIt is still "
            f"running, so these scores are partial. {onward}"
        )

    return call.reply(outcome, text, page="runs")


def results(call: ToolRequest) -> str:
    """The history, a run, a case, a sweep, a job or traces, by which arguments are given."""
    given, settings = call.arguments, call.settings
    if given["traces"] or given["trace"]:
        return _traces(call)
    filters = call.pick("status", "search", "by", "confusion", "fields", "groups")
    narrowed = given["case"] or any(value for name, value in filters.items() if name != "status")
    of_cases = narrowed or given["wait"] or given["status"] in reading.CASE_STATUSES
    if not (name := given["run"] or ("latest" if of_cases else "")):
        asked = call.pick("name", "capability", "status")
        listed = reading.history(
            settings, tags=[given["tag"]] if given["tag"] else [], **asked, **call.pick("limit", "offset")
        )
        return call.reply(
            listed,
            lambda: outcomes.history_text(listed, AGENT, given["offset"], tag=given["tag"], **asked),
            page="runs",
        )
    if reply := judging.job_results(call, name):
        return reply
    if job := call.project.job_of(name):
        job.wait(given["wait"], call.report)
        # The reply that the run's own call could not wait for.
        awaited = (
            given["wait"]
            and given["format"] == "text"
            and not (narrowed or given["status"] or given["offset"])
        )
        if awaited or not job.runs:
            return _job_reply(call, job)
    elif sweep := find_sweep(settings, name):
        return call.reply(sweep, lambda: sweep_text(sweep, AGENT, AGENT.room, given["offset"]), page="rows")
    elif given["wait"]:
        wait_for(settings, name, given["wait"], lambda: call.report(0, 0, "waiting"))
    # No reply has room for more.
    limit = min(given["limit"], 500)
    found = reading.results(
        settings, name, case=given["case"], limit=limit, offset=given["offset"], **filters
    )
    if given["case"]:
        # An agent that mends a judge must not learn the labels that it is then checked on.
        for case in found.cases:
            case.feedback = [one for one in case.feedback if not one.held_back]
        note = ""
        if found.cases and not given["offset"]:
            call.pictures, note = attachments(settings, found.cases[0])
        return call.reply(
            found,
            lambda: f"{case_text(found, AGENT, given['offset'])}\n{note}".removesuffix("\n"),
            whole="The text format pages through all of it.",
        )
    return call.reply(
        found,
        lambda: results_text(found, AGENT, limit, **filters),
        page="cases",
        whole="results with case gives a case in full.",
    )


def _traces(call: ToolRequest) -> str:
    given, filters = call.arguments, call.pick("name", "tag", "capability")
    if given["trace"]:
        trace = show_trace(call.settings, given["trace"])
        return call.reply(
            trace,
            lambda: trace_text(trace, AGENT, given["offset"]),
            whole="The text format pages through all of it.",
        )
    wanted = TraceFilter(**filters, feedback=given["status"] or None)
    listed = list_traces(call.settings, wanted, limit=min(given["limit"], 200), offset=given["offset"])
    return call.reply(
        listed,
        lambda: traces_text(listed, AGENT, given["offset"], **filters, status=given["status"]),
        page="traces",
    )


feedback = judging.feedback
prefer = judging.prefer


def prompts(call: ToolRequest) -> str:
    """Carry out one action on a prompt's versions."""
    if call.arguments["action"] == "optimize":
        return judging.optimize(call)
    if call.arguments["action"] in ("promote", "rollback"):
        inside(call.settings.root, call.settings.prompts_path)
    found = manage_prompts(
        call.settings, **call.pick("action", "name", "version", "against", "content", "note")
    )
    return call.reply(found, lambda: prompts_text(found, call.arguments["action"], AGENT), page="versions")


def compare(call: ToolRequest) -> str:
    """Test one run against another. Runs that it needs go on in the background if they take long."""
    given = call.arguments
    asked = call.pick("candidate", "diff", "by", "margin", "cluster_by", "unpaired", "offset")

    def compare_from(baseline: str) -> Comparison:
        return compare_runs(call.settings, baseline, limit=min(given["limit"], 200), confined=True, **asked)

    if may_need_runs(given["baseline"], given["candidate"]):
        job = Job(
            "",
            call.project.executor,
            lambda control: compare_with_runs(
                call.settings, control, given["baseline"], given["candidate"], compare_from
            ),
        )
        if not job.wait(_COMPARE_WAIT_S, call.report):
            job.cancel()
        if not job.ended.is_set():
            raise UsageError(
                "Both versions are being run on the new cases, and that goes on. Call compare again in a "
                "minute."
            )
        found = job.outcome()
    else:
        found = compare_from(given["baseline"])
    if given["format"] == "markdown":
        return call.reply(found, lambda: comparison_markdown(found))
    return call.reply(found, lambda: comparison_text(found, AGENT, given["offset"]), page="cases")


def accept(call: ToolRequest) -> str:
    """Make a run its eval's reference."""
    accepted = accept_run(call.settings, call.arguments["run"])
    return call.reply(accepted, lambda: accepted_text(accepted))


def restore(call: ToolRequest) -> str:
    """Put an earlier version's files back."""
    done = restore_version(call.settings, call.arguments["name"])
    return call.reply(done, lambda: restored_text(done, AGENT), page="left")


def scaffold(call: ToolRequest) -> str:
    """Write an eval file."""
    from mcp_evals.operations.authoring.scaffold import scaffold as write_eval

    made = write_eval(call.settings, **call.pick(*SCAFFOLD_OPTIONS))
    return call.reply(made, lambda: scaffolded_text(made, AGENT) if made.path else "\n".join(made.notes))


def check(call: ToolRequest) -> str:
    """List evals and their faults, without running a task."""
    target = call.arguments["target"]
    catalogue = list_evals(call.settings, call.project.executor, [target], confined=True, inspect=True)
    return call.reply(
        catalogue,
        lambda: catalogue_text(catalogue, AGENT, target),
        page="evals",
        whole="Give a narrower target.",
    )


def cancel(call: ToolRequest) -> str:
    """Stop a live run or job, whichever process is running it."""
    if reply := judging.cancel_job(call):
        return reply
    name = call.arguments["run"]
    live = [job for job in call.project.jobs if not job.ended.is_set()]
    only_live = live[0] if len(live) == 1 else None
    job = call.project.job_of(name) if name else only_live
    if job and job in live:
        job.cancel()
        return _job_reply(call, job)
    ended = cancel_run(call.settings, name)
    return call.reply(ended, lambda: runs.run_text(ended.runs[0], AGENT))
