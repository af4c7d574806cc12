"""Scoring the tools that a model chose to call."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Unpack

from mcp_evals.core.errors import ScorerError, UsageError
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions, built_in
from mcp_evals.core.text import listing, show
from mcp_evals.scorers.values import parsed, same

_ARGUMENT_KEYS = ("arguments", "input", "args", "parameters")
_HOLDING_KEYS = (
    "tool_calls",
    "calls",
    "function",
    "function_call",
    "messages",
    "message",
    "output",
    "content",
)
_CALL_TYPES = (
    None,
    "function",
    "function_call",
    "tool_call",
    "tool_use",
    "server_tool_use",
    "mcp_tool_use",
    "custom_tool_call",
)


class _Call(NamedTuple):
    name: str
    # None where an expectation names only the tool.
    arguments: Any

    def __str__(self) -> str:
        return self.name if self.arguments is None else f"{self.name}({show(self.arguments, 120)})"


def _name_in(call: dict[str, Any]) -> str:
    return next((call[key] for key in ("name", "tool", "tool_name") if isinstance(call.get(key), str)), "")


def _calls(value: Any, *, names: bool) -> Iterator[_Call]:
    """From a response, a message, content blocks or calls, in OpenAI's or Anthropic's shape."""
    if isinstance(value, str):
        if names and value.strip():
            yield _Call(value.strip(), None)
    elif isinstance(value, list):
        names = names or all(isinstance(item, str) for item in value)
        for item in value:
            yield from _calls(item, names=names)
    elif not isinstance(value, dict) or value.get("role") in ("user", "tool", "system"):
        return
    elif (name := _name_in(value)) and "role" not in value and value.get("type") in _CALL_TYPES:
        given = next((value[key] for key in _ARGUMENT_KEYS if key in value), None)
        yield _Call(name, {} if given == "" else parsed(given))
    else:
        inner = (value.get(key) for key in _HOLDING_KEYS)
        held = (value.get("choices") or [None])[0] or next(
            (item for item in inner if item and not isinstance(item, str)), None
        )
        yield from _calls(held, names=False)


def tool_calls(
    *,
    arguments: Literal["exact", "subset", "ignore"] = "exact",
    ordered: bool = False,
    allow_extra: bool = False,
    **options: Unpack[ScorerOptions],
) -> Scorer:
    """The output calls the tools in `expected`: names, or {"name", "arguments"}; [] or None for no call.

    The score is the matched calls as a share of those expected or made, whichever are more.
    """
    if arguments not in ("exact", "subset", "ignore"):
        raise UsageError(f'arguments must be "exact", "subset" or "ignore", not {arguments!r}.')

    def fits(want: _Call, got: _Call) -> bool:
        if want.name != got.name or want.arguments is None or arguments == "ignore":
            return want.name == got.name
        given = got.arguments or {}
        if arguments == "subset" and isinstance(given, dict) and isinstance(want.arguments, dict):
            given = {key: value for key, value in given.items() if key in want.arguments}
        return same(given, want.arguments)

    def score(output: Any, expected: Any) -> Score:
        listed = parsed(expected)
        wanted = list(_calls(listed.split(",") if isinstance(listed, str) else listed, names=True))
        if listed and not wanted:
            raise ScorerError(
                'expected must list tools, as ["search"] or [{"name": ..., "arguments": ...}], not '
                f"{show(expected)}."
            )
        made = list(_calls(parsed(output), names=False))
        table = [[fits(want, got) for got in made] for want in wanted]
        matched = _in_order(table) if ordered else _in_any_order(table)
        out_of = len(wanted) if allow_extra and wanted else max(len(wanted), len(made))
        if matched == out_of:
            return Score(1.0)
        reason = (
            f"expected {listing(wanted, 6) if wanted else 'no tool call'}, got "
            f"{listing(made, 6) if made else 'no tool call'}"
        )
        names = [listing((call.name for call in calls), 4) for calls in (wanted, made)]
        cause = (
            f"wrong arguments for {names[0]}"
            if names[0] == names[1]
            else f"expected {names[0]}, got {names[1]}"
        )
        return Score(matched / out_of, reason, {"cause": cause})

    return built_in("tool_calls", score, options)


def _in_order(table: list[list[bool]]) -> int:
    """The longest common subsequence."""
    best = [0] * (len(table[0]) + 1 if table else 1)
    for row in table:
        before = best[:]
        for place, fit in enumerate(row):
            best[place + 1] = max(best[place], before[place + 1], before[place] + fit)
    return best[-1]


def _in_any_order(table: list[list[bool]]) -> int:
    """A maximum matching, so that a loose expectation never takes the call that a strict one needs."""
    owners: dict[int, int] = {}

    def place(want: int, tried: set[int]) -> bool:
        for got, fit in enumerate(table[want]):
            if fit and got not in tried:
                tried.add(got)
                if got not in owners or place(owners[got], tried):
                    owners[got] = want
                    return True
        return False

    return sum(place(want, set()) for want in range(len(table)))
