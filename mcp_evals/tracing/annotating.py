"""Tags and signals on a span, a trace, a session or a completion."""

import math
from typing import Any

from mcp_evals.core.context import current_run, fact
from mcp_evals.core.current_settings import current_settings
from mcp_evals.store import traces
from mcp_evals.store.database import History, timestamp
from mcp_evals.support.errors import UsageError
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import encode, to_plain
from mcp_evals.tracing.options import never_raises
from mcp_evals.tracing.spans import Span, Tags, current_session, current_span, current_trace, store_tags
from mcp_evals.tracing.writer import writer

# An id, something that has one, or True for the current one.
Subject = Any
_CURRENT = {
    "span": current_span,
    "trace": current_trace,
    "session": current_session,
    "completion": current_span,
}


def _subject(**named: Subject) -> tuple[str, str]:
    kind, given = next(((kind, given) for kind, given in named.items() if given), ("span", True))
    if given is True:
        given = _CURRENT[kind]()
    if isinstance(given, Span):
        given = {"trace": given.trace_id, "session": given.session_id}.get(kind, given.id)
    if not given:
        raise UsageError(f"There is no current {kind}. Call this inside a span, or pass {kind}= with an id.")
    return kind, redact(str(getattr(given, "id", given)))


@never_raises
def set_tags(tags: Tags, *, span: Subject = None, trace: Subject = None, session: Subject = None) -> None:
    """Tag the current span, or what is named: an id, or True for the current trace or session."""
    kind, subject_id = _subject(span=span, trace=trace, session=session)
    current = current_span()
    if current and current.id == subject_id:
        current.set_tags(tags)
    else:
        store_tags(kind, subject_id, tags)


@never_raises
def signal(
    name: str,
    value: bool | float,
    *,
    span: Subject = None,
    trace: Subject = None,
    session: Subject = None,
    completion: Subject = None,
) -> None:
    """Record an outcome, such as `signal("resolved", True)`, on the current span or on what is named.

    Inside a run it is a fact of the case.
    """
    plain = to_plain(value)
    if not isinstance(plain, int | float) or not math.isfinite(plain):
        raise UsageError(f"The signal {name} must be true, false or a number, not {value!r}.")
    if current_run():
        fact(name, plain)
        return
    kind, subject_id = _subject(span=span, trace=trace, session=session, completion=completion)
    writer.put(("signals", (subject_id, redact(str(name)), kind, timestamp(), encode(plain))))


def signals(
    *, span: Subject = None, trace: Subject = None, session: Subject = None, completion: Subject = None
) -> dict[str, bool | float]:
    """The signals that were recorded on the current span, or on what is named."""
    kind, subject_id = _subject(span=span, trace=trace, session=session, completion=completion)
    writer.flush()
    with History((writer.settings or current_settings()).store_path) as history:
        within = traces.attached(history, "signals", subject_id) if kind == "trace" else {}
        return within | traces.signals_on(history, kind, subject_id)
