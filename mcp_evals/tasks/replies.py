"""Reads another program's reply: its answer, and what it says that it spent."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.core.case import ABSENT
from mcp_evals.core.templates import look_up
from mcp_evals.llm.spending import charge_program_s_report
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.text import show

# A path into a JSON reply, such as "choices[0].message.content", or a function of the reply.
Output = str | Callable[[Any], Any] | None
# What streams call the event that sums up the rest.
CLOSING_KIND = re.compile(r"^(?!.*\bstep).*\b(done|end|final|finish(ed)?|completed?|result|total)\b")


def check_output(output: Output) -> None:
    if not (output is None or callable(output) or (isinstance(output, str) and output)):
        raise UsageError(f'output must be a path such as "data.answer", or a function, not {output!r}.')


def part_at(reply: Any, path: str) -> Any:
    """ABSENT if the reply has no such part."""
    if isinstance(reply, Mapping) and path in reply:
        return reply[path]
    return look_up({"reply": reply}, f"reply.{path.lstrip('$.[')}")


def answer_in(reply: Any, output: Output) -> Any:
    if output is None:
        return reply
    if callable(output):
        return output(reply)
    answer = part_at(reply, output)
    if answer is ABSENT:
        raise EvalsError(f"The reply has no {output!r}, which output= asks for. It is {show(reply, 300)}")
    if answer in (None, "") and output != "error" and isinstance(reply, Mapping) and reply.get("error"):
        raise EvalsError(f"The reply has an error and no answer: {show(reply['error'], 1000)}")
    return answer


class _Report(NamedTuple):
    """What one reply, or one event of a stream, says was spent."""

    kind: str
    id: Any
    model: str
    used: CallUsage | None
    cost: float | None
    # A provider's own chunks give the count so far.
    is_chunk: bool

    @property
    def tokens(self) -> Tokens:
        return self.used.tokens if self.used else Tokens()


def charge_reported_usage(*events: Any, kinds: Sequence[str] = ("",)) -> None:
    """Count the `cost_usd`, or the `model` and `usage` in any provider's form, of a reply or its events."""
    reports = list(_reports(events, kinds))
    counted = [report for report in reports if report.used]
    pairs = zip(counted, [*counted[1:], None], strict=False)
    counted = [report for report, later in pairs if not (later and _continues(report, later))]
    counted = _each_once(counted, lambda report: report.tokens.prompt + report.tokens.output)
    priced = _each_once([report for report in reports if report.cost is not None], lambda one: one.cost or 0)
    if not priced:
        for report in counted:
            charge_program_s_report(report.model, report.used, None)
        return
    used = Tokens(*map(sum, zip(*(astuple(report.tokens) for report in counted), strict=True)))
    cost = sum(report.cost or 0 for report in priced)
    charge_program_s_report([*priced, *counted][-1].model, CallUsage(used), cost)


def _reports(events: Sequence[Any], kinds: Sequence[str]) -> Iterator[_Report]:
    started: dict[str, Any] = {}
    model = ""
    for event, kind in zip(events, kinds, strict=True):
        if not isinstance(event, dict):
            continue
        inner = (event.get(key) for key in ("message", "response") if kind)
        body = next((part for part in inner if isinstance(part, dict) and "usage" in part), event)
        model = body["model"] if isinstance(body.get("model"), str) and body["model"] else model
        # Anthropic counts the input in a call's first event, and the output in its last.
        if kind == "message start" and isinstance(body.get("usage"), dict):
            started = body["usage"]
        elif kind == "message delta" and isinstance(body.get("usage"), dict):
            body = {"usage": started | {name: count for name, count in body["usage"].items() if count}}
        stated = (part_at(body, path) for path in ("cost_usd", "usage.cost_usd"))
        cost = next((float(amount) for amount in stated if _is_amount(amount)), None)
        is_chunk = kind == "message delta" or bool(body.get("candidates") or body.get("choices"))
        kind = "step" if "step" in body else kind
        yield _Report(kind, body.get("id"), model, read_usage(body), cost, is_chunk)


def _continues(report: _Report, later: _Report) -> bool:
    """Whether the later report is a running count of the same call."""
    if later.tokens.prompt != report.tokens.prompt or "step" in report.kind:
        return False
    growth = later.tokens.output - report.tokens.output
    return later.id in (None, report.id) and (growth > 0 or (growth == 0 and later.is_chunk))


def _each_once(reports: list[_Report], amount: Callable[[_Report], float]) -> list[_Report]:
    """The reports of the steps, or only the last one if it is their total."""
    if len(reports) < 2:
        return reports
    *steps, last = reports
    total = sum(map(amount, steps))
    is_closing = last.kind != steps[-1].kind and CLOSING_KIND.search(last.kind)
    if math.isclose(amount(last), total):
        return [last] if is_closing or len(steps) > 1 else reports
    return [last] if is_closing and amount(last) > total else reports


def _is_amount(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < math.inf
