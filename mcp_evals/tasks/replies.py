"""Reads another program's reply: its answer, and what it says that it spent."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.core.case import ABSENT
from mcp_evals.core.templates import look_up
from mcp_evals.llm.spending import charge_program_s_report
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.text import show

# A path into a JSON reply, such as "choices[0].message.content", or a function of the reply.
Output = str | Callable[[Any], Any] | None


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
    return answer


def charge_reported_usage(reply: Any) -> None:
    """Count a reply's `cost_usd`, or its `model` and `usage` in any provider's form, if it has them."""
    if not isinstance(reply, Mapping):
        return
    used = read_usage(reply)
    stated = (part_at(reply, path) for path in ("cost_usd", "usage.cost_usd"))
    cost = next((float(amount) for amount in stated if _is_amount(amount)), None)
    if used or cost is not None:
        model = reply.get("model")
        charge_program_s_report(model if isinstance(model, str) else "", used, cost)


def _is_amount(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < math.inf
