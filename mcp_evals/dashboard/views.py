"""Each view calls an operation. Its data is the JSON under /api, and fills the page of the same path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mcp_evals.core.errors import NotFoundError, UsageError
from mcp_evals.core.settings import Settings
from mcp_evals.datasets.from_traces import TraceFilter
from mcp_evals.json_models.base import JsonModel
from mcp_evals.operations.comparing.compare import compare
from mcp_evals.operations.history import conversations, results
from mcp_evals.operations.history.images import files_of
from mcp_evals.operations.history.overview import overview, surroundings
from mcp_evals.operations.production.agreement import judge_agreement
from mcp_evals.operations.production.prompts import prompts
from mcp_evals.operations.production.traces import list_traces, show_trace
from mcp_evals.operations.running.sweeps import find_sweep


@dataclass
class Asked:
    settings: Settings
    name: str
    query: Mapping[str, str]

    def number(self, key: str, default: int) -> int:
        text = self.query.get(key, str(default))
        if not (text.isascii() and text.isdigit()) or len(text) > 12:
            raise UsageError(f"{key} must be a whole number, 0 or more, not {text!r}.")
        return int(text)

    def page(self, size: int) -> dict[str, Any]:
        return {"limit": min(self.number("limit", size), 1000), "offset": self.number("offset", 0)}

    def pick(self, *keys: str) -> dict[str, Any]:
        return {key: self.query[key] for key in keys if key in self.query}


@dataclass
class View:
    template: str
    data: JsonModel
    size: int = 50
    extras: dict[str, Any] = field(default_factory=dict)


def _runs(asked: Asked) -> View:
    tags = list(asked.pick("tag").values())
    return View(
        "runs",
        results.history(
            asked.settings, tags=tags, **asked.pick("name", "capability", "status"), **asked.page(50)
        ),
    )


def _run(asked: Asked) -> View:
    found = results.results(
        asked.settings, asked.name, **asked.pick("status", "search", "by"), **asked.page(50)
    )
    baseline, keys = surroundings(asked.settings, found.run.id)
    return View(
        "run",
        found,
        extras={
            "baseline": baseline,
            "keys": keys + ["expected"] * any(case.has_expected for case in found.cases),
        },
    )


def _case_id(asked: Asked) -> str:
    if "id" not in asked.query:
        raise UsageError("Name the case in the address, with ?id=.")
    return asked.query["id"]


def _case(asked: Asked) -> View:
    found = results.results(asked.settings, asked.name, case=_case_id(asked))
    images = [file for file in files_of(found.cases[0]) if file.is_image]
    return View("case", found, extras={"images": images})


def _transcript(asked: Asked) -> View:
    found = conversations.conversation(
        asked.settings, asked.name, _case_id(asked), asked.query.get("agent", ""), asked.number("offset", 0)
    )
    return View("transcript", found, conversations.PAGE, {"run": asked.name})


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
    "/compare": lambda asked: View(
        "compare",
        compare(
            asked.settings,
            confined=True,
            **asked.pick("baseline", "candidate", "cluster_by"),
            **asked.page(20),
        ),
        20,
    ),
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
    "/agreement": lambda asked: View("agreement", judge_agreement(asked.settings)),
}
