"""Picks the answer out of another program's reply."""

from collections.abc import Callable, Mapping
from typing import Any

from mcp_evals.core.case import ABSENT
from mcp_evals.core.templates import look_up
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
