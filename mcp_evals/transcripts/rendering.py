"""A conversation as text within a budget, for a judge."""

from collections.abc import Iterator, Sequence

from mcp_evals.support.redaction import redact
from mcp_evals.support.text import as_text, shorten
from mcp_evals.transcripts.thread import LoggedMessage, LoggedToolCall

# Characters for a message and for a tool's input or result. Detail is given up before any message is.
_DETAIL = ((20_000, 2000), (4000, 400), (1500, 120), (600, 0))
_GAP = "[… {:,} lines left out …]"


def render(messages: Sequence[LoggedMessage], budget: int) -> str:
    shown = [message for message in messages if message.kind != "notice"]
    for most, tool_most in _DETAIL:
        lines, size = [], 0
        for line in _lines(shown, most, tool_most):
            lines.append(line)
            size += len(line) + 1
            if size > budget + 1 and tool_most:
                break
        if size <= budget + 1:
            return redact("\n".join(lines))[: max(budget, 0)]
    return redact(_ends(lines, budget))[: max(budget, 0)]


def _lines(messages: Sequence[LoggedMessage], most: int, tool_most: int) -> Iterator[str]:
    for number, message in enumerate(messages, 1):
        if text := message.text:
            # The first prompt and the last words matter most.
            yield (
                f"{message.role.upper()}: "
                f"{shorten(text, max(most, 3000) if number in (1, len(messages)) else most)}"
            )
        for call in message.tool_calls:
            outcome = _outcome(call)
            if tool_most:
                yield (
                    f"TOOL {call.name} {shorten(as_text(call.input), tool_most)} -> {outcome}: "
                    f"{shorten(call.result or '', tool_most)}"
                )
            else:
                yield f"TOOL {call.name} {shorten(call.target, 60)} -> {outcome}"


def _outcome(call: LoggedToolCall) -> str:
    if call.is_error:
        return "ERROR"
    return "ok" if call.answered else "no result"


def _ends(lines: list[str], budget: int) -> str:
    """The first line, and as many of the last as fit."""
    room = budget - len(_GAP) - 8
    start = [shorten(lines[0], room // 3)]
    ending = [shorten(lines[-1], room // 2)] if len(lines) > 1 else []
    room -= sum(len(line) + 1 for line in (*start, *ending))
    middle = lines[1:-1]
    while middle and len(middle[-1]) < room:
        room -= len(middle[-1]) + 1
        ending.insert(0, middle.pop())
    gap = [_GAP.format(len(middle))] if middle else []
    return "\n".join([*start, *gap, *ending])
