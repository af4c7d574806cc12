"""Each view calls an operation. Its data is the JSON under /api, and fills the page of the same path."""

from collections.abc import Callable

from mcp_evals.dashboard import reviewing
from mcp_evals.dashboard.view import Asked, View
from mcp_evals.datasets.from_traces import TraceFilter
from mcp_evals.operations.comparing.compare import compare
from mcp_evals.operations.history import conversations, results
from mcp_evals.operations.history.confusion_matrix import confusion_matrix
from mcp_evals.operations.history.overview import overview, surroundings
from mcp_evals.operations.history.selecting import Selection
from mcp_evals.operations.history.story import story
from mcp_evals.operations.judging.agreement import judge_agreement
from mcp_evals.operations.judging.preferences import list_preferences, preference
from mcp_evals.operations.production.prompts import prompts
from mcp_evals.operations.production.traces import list_traces, show_trace
from mcp_evals.operations.running.repeating import why_no_repeat
from mcp_evals.operations.running.sweeps import find_sweep
from mcp_evals.store import cases, runs, traces
from mcp_evals.support.errors import NotFoundError, UsageError


def _runs(asked: Asked) -> View:
    tags = list(asked.pick("tag").values())
    found = results.history(
        asked.settings, tags=tags, **asked.pick("name", "capability"), **asked.listing(50)
    )
    return View("runs", found, statuses=results.RUN_STATUSES, orders=runs.ORDERS, live=True)


def _run(asked: Asked) -> View:
    settings, held_out = asked.settings, asked.flag("held_out")
    found = results.results(
        settings,
        asked.name,
        held_out=held_out,
        groups=asked.flag("groups"),
        selection=Selection(**asked.pick(*Selection._fields)),
        **asked.pick("by"),
        **asked.listing(50),
    )
    run = found.run
    found.fields = results.fields_of_run(settings, run.id, held_out=held_out)
    with asked.about("confusion"):
        matrix = confusion_matrix(settings, run.id, held_out=held_out, asked=asked.flag("confusion"))
    extras = {
        "around": surroundings(settings, run.id),
        "matrix": matrix,
        "why_no_repeat": why_no_repeat(settings, run.id),
    }
    return View(
        "run", found, 50, extras, results.CASE_STATUSES, cases.ORDERS, live=True, path=f"/runs/{run.id}"
    )


def _case_id(asked: Asked) -> str:
    if "id" not in asked.query:
        raise UsageError("Name the case in the address, with ?id=.")
    return asked.query["id"]


def _case(asked: Asked) -> View:
    found = results.results(asked.settings, asked.name, case=_case_id(asked), held_out=asked.flag("held_out"))
    return View("case", found)


def _transcript(asked: Asked) -> View:
    found = conversations.conversation(
        asked.settings, asked.name, _case_id(asked), asked.query.get("agent", ""), asked.number("offset", 0)
    )
    return View("transcript", found, conversations.PAGE, {"run": asked.name})


def _session(asked: Asked) -> View:
    found = conversations.project_session(
        asked.settings, _case_id(asked), asked.text("agent"), asked.number("offset", 0)
    )
    return View("transcript", found, conversations.PAGE)


def _logs(asked: Asked) -> View:
    found = conversations.project_sessions(asked.settings, **asked.listing(25))
    return View("logs", found, 25, statuses=conversations.STATUSES, orders=conversations.ORDERS)


def _compare(asked: Asked) -> View:
    named = asked.pick("baseline", "candidate", "cluster_by", "by", "change") | asked.page(20)
    held_out = asked.flag("held_out")
    found = compare(asked.settings, confined=True, diff=True, with_outputs=True, held_out=held_out, **named)
    judged = list_preferences(asked.settings, baseline=found.baseline, candidate=found.candidate)
    around = surroundings(asked.settings, found.candidate)
    return View("compare", found, 20, {"judged": judged.preferences, "around": around})


def _agreement(asked: Asked) -> View:
    found = judge_agreement(asked.settings, asked.text("scorer"), asked.text("run"))
    return View("agreement", found, extras={"judged": list_preferences(asked.settings).preferences})


def _sweep(asked: Asked) -> View:
    if (sweep := find_sweep(asked.settings, asked.name)) is None:
        raise NotFoundError(f"There is no sweep {asked.name!r}. The list of runs links to each sweep.")
    return View("sweep", sweep, live=True)


def _traces(asked: Asked) -> View:
    filters = asked.pick(*TraceFilter.__dataclass_fields__)
    for key, value in filters.items():
        with asked.about(key):
            TraceFilter(**{key: value})
    found = list_traces(asked.settings, TraceFilter(**filters), **asked.listing(50))
    return View("traces", found, statuses=traces.STATUSES, orders=traces.ORDERS)


def _prompt(asked: Asked) -> View:
    settings, name = asked.settings, asked.query.get("name", "")
    wanted = prompts(settings, "show", name, **asked.pick("version")).versions[0]
    found = prompts(settings, "list", name)
    shown = next(version for version in found.versions if version.hash == wanted.hash)
    others = sorted(
        (version for version in found.versions if version is not shown),
        key=lambda version: (version.number or 0) > (shown.number or 0),
    )
    against = next(
        (version for version in others if version.hash.startswith(asked.query.get("against", ""))), None
    )
    found.diff = (
        prompts(settings, "diff", name, version=shown.hash, against=against.hash).diff if against else None
    )
    return View("prompts", found, extras={"shown": shown, "against": against})


VIEWS: dict[str, Callable[[Asked], View]] = {
    "/evals": lambda asked: View("evals", overview(asked.settings), live=True),
    "/eval": lambda asked: View("eval", story(asked.settings, asked.text("name")), live=True),
    "/runs": _runs,
    "/runs/{name}": _run,
    "/runs/{name}/case": _case,
    "/runs/{name}/transcript": _transcript,
    "/compare": _compare,
    "/sweeps/{name}": _sweep,
    "/traces": _traces,
    "/traces/{name}": lambda asked: View("trace", show_trace(asked.settings, asked.name)),
    "/prompts": lambda asked: View("prompts", prompts(asked.settings)),
    "/prompt": _prompt,
    "/agreement": _agreement,
    "/runs/{name}/review": reviewing.case_queue,
    "/review": reviewing.pair_queue,
    "/preferences": lambda asked: View("preferences", list_preferences(asked.settings)),
    "/preferences/{name}": lambda asked: View(
        "preference", preference(asked.settings, asked.name, **asked.page(20)), 20, live=True
    ),
    "/logs": _logs,
    "/logs/session": _session,
}
