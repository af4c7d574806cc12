"""A conversation between a user and an agent, as one task."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mcp_evals.calls.agent_replies import beyond
from mcp_evals.calls.messages import Body, TracedToolCall, is_answer_tool
from mcp_evals.calls.output_streams import model_reply, stream_output
from mcp_evals.calls.task_trace import TaskTrace
from mcp_evals.core.calling import is_async, name_of, task_function
from mcp_evals.core.context import acting_as, current_run, current_trial, off_the_clock
from mcp_evals.llm.errors import BudgetError, ModelError, ModelSetupError
from mcp_evals.support import limits
from mcp_evals.support.errors import HarnessError, ScorerError, UsageError
from mcp_evals.support.storable import own_copy
from mcp_evals.support.text import show
from mcp_evals.support.unfinished_replies import finished, finished_async
from mcp_evals.tasks.conversation_output import Conversation, Ending, is_from_user
from mcp_evals.tasks.conversation_replies import Answer, answer_in
from mcp_evals.tasks.conversation_users import SimulatedUser, UserTurn, scripted_turns

_MOST_TURNS = 10_000
_Parameter = inspect.Parameter


def conversation(agent: Any, user: SimulatedUser | None = None, max_turns: int = 10) -> Callable[..., Any]:
    """A task that gives the agent one message after another, and returns the whole conversation.

    The agent, sync or async, gets each message first. By name it may take `history` (the messages before
    this one), `case`, `trial` and any fixture. A case's input lists the user's turns; with
    `user=tasks.simulated_user()` it is the user's goal. The output has `messages`, `final_text`,
    `tool_calls`, `turns` and `ended_by`.
    """
    limits.check_count("max_turns", max_turns, _MOST_TURNS)
    if user is not None and not isinstance(user, SimulatedUser):
        raise UsageError(
            f"user takes tasks.simulated_user(), not {show(user)}. Scripted turns go in each case's input."
        )
    called = _Agent(agent)

    def task(given: Any, /, **arguments: Any) -> Any:
        return _talk(called.for_one_case(), _Dialogue(given, user, max_turns), arguments)

    async def async_task(given: Any, /, **arguments: Any) -> Any:
        return await _talk_async(called.for_one_case(), _Dialogue(given, user, max_turns), arguments)

    made: Any = async_task if called.is_async else task
    made.__name__ = made.__qualname__ = name_of(agent)
    # The engine fills in a task's other parameters by name, so the task asks for what the agent does.
    made.__signature__ = inspect.Signature([_Parameter("_input", _Parameter.POSITIONAL_ONLY), *called.wanted])
    return made  # type: ignore[no-any-return]


class _Agent:
    """The user's function, with what its signature asks for."""

    def __init__(self, agent: Any) -> None:
        is_plain_value = type(agent).__module__ == "builtins"
        function = agent if is_plain_value else task_function(agent, remembers=True)
        parameters = list(inspect.signature(function).parameters.values()) if callable(function) else []
        if not parameters or parameters[0].kind is _Parameter.VAR_KEYWORD:
            raise UsageError(
                f"conversation takes a function of the user's message, such as def agent(message, history), "
                f"not {show(function)}."
            )
        first, *others = parameters
        named = [one for one in others if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
        self._agent, self._function, self.is_async = agent, function, is_async(function)
        self._message_keyword = first.name if first.kind is first.KEYWORD_ONLY else None
        self._takes_history = any(one.name == "history" for one in named)
        self.wanted = [one.replace(kind=one.KEYWORD_ONLY) for one in named if one.name != "history"]

    def for_one_case(self) -> "_Agent":
        """The adapter of a framework's object holds a history, so each conversation needs a new one."""
        return self if self._function is self._agent else _Agent(self._agent)

    def __call__(self, message: Any, history: list[Body], arguments: dict[str, Any]) -> Any:
        if self._takes_history:
            arguments = {**arguments, "history": own_copy(history)}
        if self._message_keyword:
            return self._function(**{self._message_keyword: message}, **arguments)
        return self._function(message, **arguments)


class _Dialogue:
    """One conversation as it unfolds."""

    def __init__(self, given: Any, user: SimulatedUser | None, max_turns: int) -> None:
        self.messages: list[Body] = []
        self._user = user
        self._max_turns = max_turns
        self._instructions = user.instructions_for(given) if user else ""
        self._script = [] if user else scripted_turns(given)
        self._exchanges: list[tuple[Any, str]] = []
        self._ended_by: Ending | None = None
        self._answers: list[Answer] = []
        # For each call in the trace, the turn in which it was made. Calls before the first turn have 0.
        self._turns_of_traced_calls = [0] * len(_traced_calls() or ())

    def next_message(self) -> Any | None:
        """What the user says next, or None once the conversation is over."""
        if self._is_over():
            return None
        if self._user is None:
            return self._begin(self._scripted_turn())
        from mcp_evals.llm.dispatch import ask_and_wait

        with _as_simulated_user():
            return self._begin(ask_and_wait(self._user.request(self._instructions, self._exchanges)))

    async def next_message_async(self) -> Any | None:
        if self._user is None or self._is_over():
            return self.next_message()
        from mcp_evals.llm.dispatch import ask

        with _as_simulated_user():
            return self._begin(await ask(self._user.request(self._instructions, self._exchanges)))

    def _is_over(self) -> bool:
        if self._ended_by is None and len(self._exchanges) == self._max_turns:
            self._ended_by = "max_turns"
        return self._ended_by is not None

    def _scripted_turn(self) -> UserTurn:
        done = len(self._exchanges)
        return UserTurn(self._script[done], is_last=done + 1 == len(self._script))

    def _begin(self, turn: UserTurn) -> Any | None:
        if turn.is_last:
            self._ended_by = "user" if self._user else "script"
        return turn.message

    def add(self, message: Any, reply: Any) -> None:
        """Note the user's message and what the agent returned for it."""
        answer = answer_in(reply, [*(asked for asked, _ in self._exchanges), message], self._answers)
        self.messages += [{"role": "user", "content": message}, *answer.messages]
        self._exchanges.append((message, answer.text))
        self._answers.append(answer)
        turn = len(self._exchanges)
        new_calls = len(_traced_calls() or ()) - len(self._turns_of_traced_calls)
        self._turns_of_traced_calls += [turn] * new_calls

    def output(self) -> Conversation:
        if self._ended_by == "max_turns" and (run := current_run()):
            run.warn(
                f"A conversation was cut short at max_turns={self._max_turns}, and is scored as it stood. "
                "Raise max_turns to let it finish."
            )
        messages = []
        for (asked, _), answer in zip(self._exchanges, self._answers, strict=True):
            messages.append({"role": "user", "content": asked})
            messages += [one | {"from_agent": True} if is_from_user(one) else one for one in answer.messages]
        return Conversation.from_stored(
            {
                "messages": messages,
                "final_text": self._exchanges[-1][1],
                "tool_calls": self._tool_calls(),
                "turns": len(self._exchanges),
                "ended_by": self._ended_by,
            }
        )

    def _tool_calls(self) -> list[dict[str, Any]] | None:
        """Those in the trace and those in the agent's replies, each once. None if they are not known."""
        traced, trial = _traced_calls(), current_trial()
        in_trace: list[list[TracedToolCall]] = [[] for _ in range(len(self._answers) + 1)]
        for call, turn in zip(traced or (), self._turns_of_traced_calls, strict=False):
            in_trace[turn].append(call)
        calls = []
        for turn, answer in enumerate(self._answers, 1):
            listed = [call for call in answer.calls if not is_answer_tool(call.name)]
            fuller, other = sorted((in_trace[turn], listed), key=len, reverse=True)
            calls += [_in_turn(call, turn) for call in (*fuller, *beyond(fuller, other))]
        if traced is not None and trial and TaskTrace(trial.span_records()).saw_calls:
            return calls
        if any(answer.may_hide_calls for answer in self._answers):
            return None
        return calls or (None if traced is None or (trial and trial.had_unseen_activity) else [])


def _traced_calls() -> list[TracedToolCall] | None:
    """None if the trace does not hold them, as when the application has its content redacted."""
    trial = current_trial()
    try:
        return TaskTrace(trial.span_records()).tool_calls if trial else []
    except ScorerError:
        return None


def _in_turn(call: TracedToolCall, turn: int) -> dict[str, Any]:
    return {name: value for name, value in vars(call).items() if name != "id"} | {"turn": turn}


@contextmanager
def _as_simulated_user() -> Iterator[None]:
    """Its cost, its time and its failures are not the agent's."""
    try:
        with acting_as("user"), off_the_clock():
            yield
    except (ModelSetupError, BudgetError):
        # These have stopped the run.
        raise
    except ModelError as problem:
        raise HarnessError(f"The simulated user failed: {problem}") from None


def _talk(agent: _Agent, dialogue: _Dialogue, arguments: dict[str, Any]) -> Any:
    while (message := dialogue.next_message()) is not None:
        reply = agent(message, dialogue.messages, arguments)
        if inspect.isawaitable(reply) or (hasattr(reply, "__aiter__") and not isinstance(reply, Iterator)):
            # As with a lambda that calls an async method. The engine awaits what a task returns.
            return _finish_async(agent, dialogue, arguments, message, reply)
        dialogue.add(message, _joined(reply))
    return dialogue.output()


async def _finish_async(
    agent: _Agent, dialogue: _Dialogue, arguments: dict[str, Any], message: Any, reply: Any
) -> Conversation:
    dialogue.add(message, await _awaited(reply))
    return await _talk_async(agent, dialogue, arguments)


async def _talk_async(agent: _Agent, dialogue: _Dialogue, arguments: dict[str, Any]) -> Conversation:
    while (message := await dialogue.next_message_async()) is not None:
        dialogue.add(message, await _awaited(agent(message, dialogue.messages, arguments)))
    return dialogue.output()


def _joined(reply: Any) -> Any:
    if isinstance(reply, Iterator):
        return stream_output(list(reply), whole=True)
    # A model's chunks may come as a list, as they do from an endpoint.
    joined = model_reply(reply) if isinstance(reply, list) else None
    return finished(reply) if joined is None else joined


async def _awaited(reply: Any) -> Any:
    while inspect.isawaitable(reply):
        reply = await reply
    if not hasattr(reply, "__aiter__"):
        return _joined(await finished_async(reply))
    return stream_output([chunk async for chunk in reply], whole=True)
