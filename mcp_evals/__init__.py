"""Write, run and compare evals of AI features. Names load on first use, so importing this costs nothing."""

from typing import TYPE_CHECKING

from mcp_evals.support import moved_modules
from mcp_evals.support.lazy import on_first_use
from mcp_evals.support.release import __version__

if TYPE_CHECKING:
    from mcp_evals import enrichers, llm, metrics, scorers, tasks
    from mcp_evals.core.aggregations import Mean, Median, PassAtK, PassHatK
    from mcp_evals.core.case import ABSENT, TODO, Case
    from mcp_evals.core.context import fact
    from mcp_evals.core.enricher import enricher
    from mcp_evals.core.eval import Eval
    from mcp_evals.core.file import File
    from mcp_evals.core.fixture import fixture
    from mcp_evals.core.flags import flag_defaults, flags, override_flags
    from mcp_evals.core.score import Score
    from mcp_evals.core.scorer import Scorer, scorer
    from mcp_evals.core.templates import extract_variables, render_template
    from mcp_evals.core.usage import format_cost
    from mcp_evals.datasets.dataset import Dataset
    from mcp_evals.engine.recorder import Progress
    from mcp_evals.llm.spending import estimate_cost, record_usage
    from mcp_evals.operations.production.in_application import feedback
    from mcp_evals.operations.running.in_process import arun, compare, results, run
    from mcp_evals.prompts.prompt import prompt
    from mcp_evals.support.errors import EvalsError, PromptNotFoundError, TemplateError
    from mcp_evals.tracing.annotating import set_tags, signal, signals
    from mcp_evals.tracing.online import aonline_eval, online_eval
    from mcp_evals.tracing.setup import flush, init
    from mcp_evals.tracing.spans import Span, current_session, current_span, current_trace, span
    from mcp_evals.tracing.wrapping import wrap
    from mcp_evals.transcripts.transcript import Transcript

_HOMES = {
    **dict.fromkeys(("enrichers", "llm", "metrics", "scorers", "tasks"), ()),
    "core.aggregations": ("Mean", "Median", "PassAtK", "PassHatK"),
    "core.case": ("ABSENT", "TODO", "Case"),
    "core.context": ("fact",),
    "core.enricher": ("enricher",),
    "support.errors": ("EvalsError", "PromptNotFoundError", "TemplateError"),
    "core.eval": ("Eval",),
    "core.file": ("File",),
    "core.fixture": ("fixture",),
    "core.flags": ("flag_defaults", "flags", "override_flags"),
    "core.score": ("Score",),
    "core.scorer": ("Scorer", "scorer"),
    "core.templates": ("extract_variables", "render_template"),
    "core.usage": ("format_cost",),
    "datasets.dataset": ("Dataset",),
    "engine.recorder": ("Progress",),
    "llm.spending": ("estimate_cost", "record_usage"),
    "operations.production.in_application": ("feedback",),
    "operations.running.in_process": ("arun", "compare", "results", "run"),
    "prompts.prompt": ("prompt",),
    "tracing.annotating": ("set_tags", "signal", "signals"),
    "tracing.online": ("aonline_eval", "online_eval"),
    "tracing.setup": ("flush", "init"),
    "tracing.spans": ("Span", "current_session", "current_span", "current_trace", "span"),
    "tracing.wrapping": ("wrap",),
    "transcripts.transcript": ("Transcript",),
}

__all__ = [
    "ABSENT",
    "TODO",
    "Case",
    "Dataset",
    "Eval",
    "EvalsError",
    "File",
    "Mean",
    "Median",
    "PassAtK",
    "PassHatK",
    "Progress",
    "PromptNotFoundError",
    "Score",
    "Scorer",
    "Span",
    "TemplateError",
    "Transcript",
    "__version__",
    "aonline_eval",
    "arun",
    "compare",
    "current_session",
    "current_span",
    "current_trace",
    "enricher",
    "enrichers",
    "estimate_cost",
    "extract_variables",
    "fact",
    "feedback",
    "fixture",
    "flag_defaults",
    "flags",
    "flush",
    "format_cost",
    "init",
    "llm",
    "metrics",
    "online_eval",
    "override_flags",
    "prompt",
    "record_usage",
    "render_template",
    "results",
    "run",
    "scorer",
    "scorers",
    "set_tags",
    "signal",
    "signals",
    "span",
    "tasks",
    "wrap",
]


def __dir__() -> list[str]:
    return __all__


moved_modules.install()
_find = on_first_use(__name__, _HOMES)
_NEED_OUR_LIBRARIES = ("arun", "compare", "feedback", "results", "run")


def _public_name(name: str) -> object:
    """In a project's own interpreter, code may import a name that it cannot call, as `import *` does."""
    try:
        return _find(name)
    except ImportError as problem:
        from mcp_evals.core.context import current_run
        from mcp_evals.support.errors import UsageError

        if name not in _NEED_OUR_LIBRARIES or current_run() is None:
            raise
        message = (
            f"mcp_evals.{name} needs mcp-evals to be installed in the project's environment ({problem}). "
            "Install it there, or leave that call out of evals."
        )

    def unavailable(*args: object, **kwargs: object) -> object:
        raise UsageError(message)

    return unavailable


if not TYPE_CHECKING:
    __getattr__ = _public_name
