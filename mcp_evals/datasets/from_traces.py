"""Picks traces by what is attached to them, and makes cases of them."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.errors import UsageError
from mcp_evals.core.periods import Moment, as_moment
from mcp_evals.core.redaction import REDACTED
from mcp_evals.core.settings import Settings
from mcp_evals.store import feedback as stored_feedback
from mcp_evals.store import traces
from mcp_evals.store.database import History, timestamp
from mcp_evals.store.traces import Record

# A name, "name=value", or values or predicates by name.
Wanted = str | Sequence[str] | Mapping[str, Any | Callable[[Any], bool]] | None
FEEDBACK_FILTERS = ("any", "up", "down", "corrected")


@dataclass
class TraceFilter:
    name: str | None = None
    since: Moment = None
    until: Moment = None
    tag: Wanted = None
    signal: Wanted = None
    score: Wanted = None
    feedback: str | None = None
    capability: str | None = None
    session: str | None = None

    def __post_init__(self) -> None:
        if self.feedback and self.feedback not in FEEDBACK_FILTERS:
            raise UsageError(f"feedback must be one of {', '.join(FEEDBACK_FILTERS)}, not {self.feedback!r}.")
        moments = {name: as_moment(name, getattr(self, name)) for name in ("since", "until")}
        self.period = {name: timestamp(moment) if moment else "" for name, moment in moments.items()}

    def spans(self, history: History) -> Iterator[Record]:
        """Newest first. What is attached anywhere in a span's trace counts for it."""
        found = traces.leading_spans(history, name=self.name or "", session=self.session or "", **self.period)
        return (span for span in found if self._admits(history, span["trace_id"]))

    def _admits(self, history: History, trace: str) -> bool:
        for table, wanted in (("tags", self.tag), ("signals", self.signal)):
            if wanted and not _has(traces.attached(history, table, trace), wanted):
                return False
        scores = traces.scores_of(history, trace) if self.score or self.capability else []
        if self.capability and not (
            scores := [score for score in scores if score["capability"] == self.capability]
        ):
            return False
        # A bare name picks the traces that failed that scorer.
        values = {
            s["scorer"]: s["value"]
            for s in scores
            if s["value"] is not None and (isinstance(self.score, Mapping) or not s["passed"])
        }
        if self.score and not _has(values, self.score):
            return False
        given = stored_feedback.on_trace(history, trace) if self.feedback else []
        thumbs = next((one["thumbs"] for one in reversed(given) if one["thumbs"]), None)
        return not self.feedback or {
            "any": bool(given),
            "corrected": any("expected" in one for one in given),
        }.get(self.feedback, thumbs == self.feedback)


def _has(found: Mapping[str, Any], wanted: Any) -> bool:
    if isinstance(wanted, Mapping):
        return all(
            name in found and (test(found[name]) if callable(test) else found[name] in (test, str(test)))
            for name, test in wanted.items()
        )
    parts = (text.partition("=") for text in ([wanted] if isinstance(wanted, str) else wanted))
    return all(
        name in found and (not equals or str(found[name]).lower() in (value.lower(), f"{value}.0"))
        for name, equals, value in parts
    )


def trace_cases(settings: Settings, wanted: TraceFilter, limit: int | None) -> list[Case]:
    """The newest `limit`, oldest first. A span whose input was not kept makes no case."""
    if tracing := sys.modules.get("mcp_evals.tracing.writer"):
        tracing.writer.flush()
    with History(settings.store_path) as history:
        usable = (span for span in wanted.spans(history) if span.get("input", REDACTED) != REDACTED)
        return [_case(history, span) for span in islice(usable, limit)][::-1]


def _case(history: History, span: Record) -> Case:
    given = stored_feedback.on_trace(history, span["trace_id"])
    own = [one for one in given if one["subject_id"] in (span["id"], span["completion_id"])]
    # A correction of the whole trace, or of another step, is no answer for an inner span.
    outermost = span["parent_id"] is None or span["parent_id"] not in {
        other["id"] for other in traces.spans_of(history, span["trace_id"])
    }
    corrections = [one for one in own if "expected" in one] or [
        one for one in given if outermost and "expected" in one
    ]
    correction = max(corrections, key=lambda one: (one["source"] == "person", one["number"]), default=None)
    metadata = {
        **traces.attached(history, "tags", span["trace_id"]),
        "trace_id": span["trace_id"],
        "original_output": span.get("output"),
    }
    metadata |= {f"feedback_{key}": one[key] for one in given for key in ("thumbs", "reason") if one[key]}
    metadata |= {"corrected_by": correction["source"]} if correction else {}
    return Case(span["input"], correction["expected"] if correction else ABSENT, metadata, span["id"])
