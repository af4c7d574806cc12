"""`feedback()`, as an application or a script calls it."""

import sys
from collections.abc import Mapping
from typing import Any, Literal

from mcp_evals.core.case import ABSENT
from mcp_evals.core.current_settings import current_settings
from mcp_evals.json_models.feedback import Feedback
from mcp_evals.operations.judging.feedback import Opinion, give_feedback


def feedback(
    completion: Any = None,
    *,
    span: Any = None,
    trace: Any = None,
    run: Any = "",
    case: str = "",
    thumbs: Literal["up", "down"] | bool | None = None,
    reason: str | None = None,
    expected: Any = ABSENT,
    metadata: Mapping[str, Any] | None = None,
    scorer: str | None = None,
    score: float | None = None,
    direction: Literal["too_high", "too_low"] | None = None,
    source: Literal["person", "model"] = "person",
) -> Feedback:
    """Record an opinion of a traced call, or of a run's case.

    `completion` is a response, a span, or the id of either or of a trace. `score` or `direction` says what
    a judge should have given.
    """
    if not case and "mcp_evals.tracing.writer" in sys.modules:
        from mcp_evals.tracing.setup import flush

        # Only a judge's correction needs the online scores that are still being worked out.
        flush(30 if scorer or direction or score is not None else 0)
    thumb = {True: "up", False: "down"}[thumbs] if isinstance(thumbs, bool) else thumbs
    opinion = Opinion(source, thumb, reason, expected, metadata, scorer, score, direction)
    subjects = {
        "completion": completion or span or getattr(trace, "trace_id", trace) or "",
        "run": run,
        "case": case,
    }
    named = {role: str(getattr(given, "id", given)) for role, given in subjects.items()}
    return give_feedback(
        current_settings(),
        opinion,
        completion=named["completion"],
        run=named["run"],
        case=named["case"],
        may_be_open=not case,
    )
