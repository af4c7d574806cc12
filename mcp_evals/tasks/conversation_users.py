"""The user's side of a conversation: a script, or a model that plays a person with a goal."""

import ast
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from mcp_evals.core.current_settings import current_settings
from mcp_evals.support.errors import HarnessError
from mcp_evals.support.reasoning import without_reasoning
from mcp_evals.support.text import as_text, show

if TYPE_CHECKING:
    from mcp_evals.calls.reply import Reply
    from mcp_evals.llm.dispatch import Request

STOP_SIGNAL = "###STOP###"
_STOP = re.compile(r"[`*]*#{2,} ?STOP ?#{2,}[`*]*", re.IGNORECASE)
_GOAL_KEYS = ("goal", "instruction", "instructions", "scenario")
_INSTRUCTIONS = f"""You play a person who is talking to an AI assistant. You are not the assistant.

- Write only your next message, in the first person, as briefly as such a person would.
- Work towards your goal step by step, and give details when you are asked for them.
- Do not make up facts that you were not given. If you are asked for one, say that you do not know.
- When you agree to something, just say so, and wait for the assistant to report that it is done.
- Once your goal is met, or it is clear that it cannot be, reply with {STOP_SIGNAL} and nothing else."""
_OPENING = "The conversation begins. Write your first message."


class UserTurn(NamedTuple):
    """What the user does next. With no message, the conversation is over at once."""

    message: Any | None
    is_last: bool


def scripted_turns(given: Any) -> list[Any]:
    """The user's messages in a case's input: a list of them, or a single text."""
    turns = given.get("turns", given) if isinstance(given, Mapping) else given
    if isinstance(turns, str):
        turns = _list_in_cell(turns) or [turns]
    if not isinstance(turns, list | tuple) or not turns:
        raise HarnessError(
            f'A conversation\'s input lists the user\'s turns, as in ["Hi", "Thanks"], not {show(given)}. '
            "For a goal, pass user=tasks.simulated_user()."
        )
    return [_scripted_message(turn) for turn in turns]


def _list_in_cell(text: str) -> list[Any] | None:
    """A table holds a list as JSON, or as Python prints it."""
    if not text.lstrip().startswith("["):
        return None
    for parse in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            turns = parse(text.strip())
            if isinstance(turns, list) and all(isinstance(turn, str | dict) for turn in turns):
                return turns
    return None


def _scripted_message(turn: Any) -> Any:
    if isinstance(turn, Mapping) and "role" in turn:
        if turn["role"] != "user":
            raise HarnessError(
                f"A conversation's input holds only the user's turns, and one has the role {turn['role']!r}. "
                "Leave such messages out, since the agent writes its own."
            )
        turn = turn.get("content")
    if turn is None:
        raise HarnessError("One of the conversation's turns is empty. Give it a message, or leave it out.")
    return turn


@dataclass(frozen=True)
class SimulatedUser:
    """A model that plays the user. `tasks.simulated_user` makes one."""

    model: str | None
    api_base: str | None
    api_key: str | None = field(repr=False)
    persona: str | None
    parameters: Mapping[str, Any]

    def instructions_for(self, given: Any) -> str:
        """The system prompt for a case whose input is a goal, or a dict with a goal."""
        facts = dict(given) if isinstance(given, Mapping) else {"goal": given}
        goal = next((facts.pop(key) for key in _GOAL_KEYS if key in facts), None)
        if not isinstance(goal, str) or not goal.strip():
            raise HarnessError(
                'A simulated user needs a goal: text, or {"goal": ..., "persona": ...}, as the case\'s '
                f"input, not {show(given)}."
            )
        sections = [_INSTRUCTIONS, f"Your goal: {goal}"]
        if persona := facts.pop("persona", None) or self.persona:
            sections.append(f"Who you are: {as_text(persona)}")
        if facts:
            sections.append(f"What you know: {as_text(facts)}")
        return "\n\n".join(sections)

    def request(self, instructions: str, exchanges: Sequence[tuple[Any, str]]) -> "Request":
        """The call that gives the next `UserTurn`, after these pairs of a message and the agent's answer."""
        from mcp_evals.llm.dispatch import Request
        from mcp_evals.llm.endpoints import find_endpoint

        # To the model, the person that it plays is the assistant.
        messages = [{"role": "system", "content": instructions}, {"role": "user", "content": _OPENING}]
        for said, answered in exchanges:
            messages.append({"role": "assistant", "content": said})
            messages.append({"role": "user", "content": without_reasoning(answered).strip() or "(no answer)"})
        settings = current_settings()
        endpoint = find_endpoint(settings, "judge", self.model, self.api_base, self.api_key)
        # Its time does not count against the trial's timeout, so it needs a limit of its own.
        body = {"messages": messages, "timeout": max(settings.timeout, 60), **self.parameters}
        return Request(endpoint, body, settings, lambda reply: _turn_in(reply, is_first=not exchanges))


def _turn_in(reply: "Reply", *, is_first: bool) -> UserTurn:
    text, signals = _STOP.subn("", without_reasoning(reply.text))
    text = text.strip()
    has_words = bool(text.strip(".\"'`")) if signals else bool(text)
    if not has_words and (is_first or reply.cut_off):
        raise ValueError("It holds no message to the assistant.")
    return UserTurn(text if has_words else None, is_last=bool(signals) or not has_words)


def simulated_user(
    model: str | None = None,
    *,
    persona: str | None = None,
    api_base: str | None = None,
    api_key: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> SimulatedUser:
    """A model that plays the user, for `tasks.conversation(agent, user=...)`.

    Each case's input is the user's goal, or `{"goal": ..., "persona": ...}`. `persona` is for cases that
    have none. Without `model`, it is the judge's model from the settings. `parameters` go to the model.
    """
    return SimulatedUser(model, api_base, api_key, persona, dict(parameters or {}))
