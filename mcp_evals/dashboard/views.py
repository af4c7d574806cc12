"""Each view calls an operation. Its data is the JSON under /api, and fills the page of the same path."""

from collections.abc import Callable

from mcp_evals.dashboard import reviewing
from mcp_evals.dashboard.view import Asked, View
from mcp_evals.datasets.from_traces import TraceFilter
from mcp_evals.operations.comparing.compare import compare
from mcp_evals.operations.history import conversations, results
from mcp_evals.operations.history.confusion_matrix import confusion_matrix
from mcp_evals.operations.history.overview import overview, surroundings
from mcp_evals.operations.judging.agreement import judge_agreement
from mcp_evals.operations.judging.preferences import list_preferences, preference
from mcp_evals.operations.production.prompts import prompts
from mcp_evals.operations.production.traces import list_traces, show_trace
from mcp_evals.operations.running.sweeps import find_sweep
from mcp_evals.support.errors import NotFoundError, UsageError


def _runs(asked: Asked) -> View:
    tags = list(asked.pick("tag").values())
    return View(
        "runs",
        results.history(
            asked.settings, tags=tags, **asked.pick("name", "capability", "status"), **asked.page(50)
        ),
    )


def _run(asked: Asked) -> View:
    held_out = asked.flag("held_out")
    filters = asked.pick("status", "search", "by")
    found = results.results(asked.settings, asked.name, held_out=held_out, **filters, **asked.page(50))
    baseline, keys = surroundings(asked.settings, found.run.id)
    if any(case.has_expected for case in found.cases):
        keys.append("expected")
    matrix = confusion_matrix(asked.settings, found.run.id, held_out=held_out, asked=asked.flag("confusion"))
    found.fields = results.fields_of_run(asked.settings, found.run.id, held_out=held_out)
    return View("run", found, extras={"baseline": baseline, "keys": keys, "matrix": matrix})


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


def _compare(asked: Asked) -> View:
    named = asked.pick("baseline", "candidate", "cluster_by", "by")
    found = compare(
        asked.settings, confined=True, diff=True, held_out=asked.flag("held_out"), **named, **asked.page(20)
    )
    judged = list_preferences(asked.settings, baseline=found.baseline, candidate=found.candidate)
    return View("compare", found, 20, {"judged": judged.preferences})


def _agreement(asked: Asked) -> View:
    found = judge_agreement(asked.settings, asked.text("scorer"), asked.text("run"))
    return View("agreement", found, extras={"judged": list_preferences(asked.settings).preferences})


def _sweep(asked: Asked) -> View:
    if (sweep := find_sweep(asked.settings, asked.name)) is None:
        raise NotFoundError(f"There is no sweep {asked.name!r}. The list of runs links to each sweep.")
    return View("sweep", sweep)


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
    "/evals": lambda asked: View("evals", overview(asked.settings)),
    "/runs": _runs,
    "/runs/{name}": _run,
    "/runs/{name}/case": _case,
    "/runs/{name}/transcript": _transcript,
    "/compare": _compare,
    "/sweeps/{name}": _sweep,
    "/traces": lambda asked: View(
        "traces",
        list_traces(
            asked.settings, TraceFilter(**asked.pick(*TraceFilter.__dataclass_fields__)), **asked.page(50)
        ),
    ),
    "/traces/{name}": lambda asked: View("trace", show_trace(asked.settings, asked.name)),
    "/prompts": lambda asked: View("prompts", prompts(asked.settings)),
    "/prompt": _prompt,
    "/agreement": _agreement,
    "/runs/{name}/review": reviewing.case_queue,
    "/review": reviewing.pair_queue,
    "/preferences": lambda asked: View("preferences", list_preferences(asked.settings)),
    "/preferences/{name}": lambda asked: View(
        "preference", preference(asked.settings, asked.name, **asked.page(20)), 20
    ),
    "/logs": lambda asked: View("logs", conversations.project_sessions(asked.settings, **asked.page(25)), 25),
    "/logs/session": _session,
}
