"""Write, run and compare evals of AI features. Names load on first use, so importing this costs nothing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcp_evals.core.version import __version__

if TYPE_CHECKING:
    from mcp_evals import llm, scorers
    from mcp_evals.core.aggregations import Mean, Median, PassAtK, PassHatK
    from mcp_evals.core.case import ABSENT, TODO, Case
    from mcp_evals.core.context import fact
    from mcp_evals.core.enricher import enricher
    from mcp_evals.core.errors import EvalsError
    from mcp_evals.core.eval import Eval
    from mcp_evals.core.flags import flag_defaults, flags, override_flags
    from mcp_evals.core.score import Score
    from mcp_evals.core.scorer import Scorer, scorer
    from mcp_evals.core.templates import extract_variables, render_template
    from mcp_evals.core.usage import format_cost
    from mcp_evals.datasets.dataset import Dataset
    from mcp_evals.engine.recorder import Progress
    from mcp_evals.llm.prices import estimate_cost
    from mcp_evals.llm.spending import record_usage
    from mcp_evals.operations.in_process import arun, compare, results, run

_MODULES = ("llm", "scorers")
_HOMES = {
    "core.aggregations": ("Mean", "Median", "PassAtK", "PassHatK"),
    "core.case": ("ABSENT", "TODO", "Case"),
    "core.context": ("fact",),
    "core.enricher": ("enricher",),
    "core.errors": ("EvalsError",),
    "core.eval": ("Eval",),
    "core.flags": ("flag_defaults", "flags", "override_flags"),
    "core.score": ("Score",),
    "core.scorer": ("Scorer", "scorer"),
    "core.usage": ("format_cost",),
    "datasets.dataset": ("Dataset",),
    "engine.recorder": ("Progress",),
    "core.templates": ("extract_variables", "render_template"),
    "llm.prices": ("estimate_cost",),
    "llm.spending": ("record_usage",),
    "operations.in_process": ("arun", "compare", "results", "run"),
}

__all__ = ["__version__"]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{home}"), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
