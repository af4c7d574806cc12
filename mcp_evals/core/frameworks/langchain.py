"""The adapters for LangGraph and LangChain, whose objects take and give a state with keys of its own."""

import copy
import uuid
from contextlib import suppress
from typing import Any

from mcp_evals.core.frameworks import values
from mcp_evals.core.frameworks.values import Reply, library
from mcp_evals.support.errors import HarnessError
from mcp_evals.support.text import as_text, listing

_HISTORY_NAMES = ("messages", "chat_history", "history")
_ANSWER_NAMES = (
    *("structured_response", "final_answer", "final_response", "final_output", "final_report", "answer"),
    *("response", "reply", "generation", "output", "result"),
)


def graph(compiled: Any) -> Reply:
    """A case gets its own checkpoints and store, so that it neither reads nor writes the application's."""
    own = {}
    if compiled.checkpointer:
        own["checkpointer"] = library("langgraph.checkpoint.memory").MemorySaver()
    if compiled.store is None:
        # LangGraph's server gives one to a graph that was compiled without.
        own["store"] = library("langgraph.store.memory").InMemoryStore()
    elif type(compiled.store).__name__ == "InMemoryStore":
        own["store"] = _with_own(compiled.store, "_data", "_vectors")
    builder = getattr(compiled, "builder", None)
    channels = builder.schemas[getattr(builder, "input_schema", None) or builder.input] if builder else {}
    keys = {name: str(getattr(one, "typ", "")) for name, one in channels.items() if name != "__root__"}
    return _replying(compiled.copy(own), keys, remembers=bool(compiled.checkpointer))


def runnable(chain: Any) -> Reply:
    """A chain, a chat model or a tool."""
    keys: dict[str, str] = {}
    # Not every runnable can describe its input.
    with suppress(Exception):
        schema = chain.get_input_jsonschema()
        names = schema.get("required") or schema["properties"]
        names = [*names, *(name for name in _HISTORY_NAMES if name in schema["properties"])]
        keys = {name: "str" for name in names if name != "root"}
    has_memory = bool(getattr(chain, "memory", None))
    remembers = has_memory or hasattr(chain, "get_session_history")
    return _replying(_with_own(chain, "memory") if has_memory else chain, keys, remembers=remembers)


def _with_own(shared: Any, *attributes: str) -> Any:
    own = copy.copy(shared)
    for name in attributes:
        setattr(own, name, copy.deepcopy(getattr(shared, name)))
    return own


def _replying(target: Any, keys: dict[str, str], *, remembers: bool) -> Reply:
    """`keys` has the type of each key of the input. One that `remembers` keeps the history itself."""
    config = {"configurable": dict.fromkeys(("thread_id", "session_id", "user_id"), str(uuid.uuid4()))}
    config["configurable"] |= (getattr(target, "config", None) or {}).get("configurable", {})
    history: list[Any] = []
    is_paused = False

    async def reply(given: Any, needs: Any) -> Any:
        nonlocal is_paused
        kind = getattr(target, "context_schema", None)
        options = {"context": values.dependencies(kind, needs)} if kind or needs is not None else {}
        new = given if values.are_messages(given) else [{"role": "user", "content": as_text(given)}]
        messages = new if remembers else [*history, *new]
        state = _state(keys, given, messages, is_first=not history) if keys else given
        if not keys and hasattr(target, "bind_tools"):
            state = messages
        sent = library("langgraph.types").Command(resume=given) if is_paused else state
        try:
            result = await target.ainvoke(sent, config, **options)
        except KeyError as missing:
            if missing.args and missing.args[0] in keys and missing.args[0] not in state:
                raise HarnessError(
                    f"The graph read {missing} from its state, but the input does not set it. Make each "
                    f"input a dict of the starting state, whose keys are {listing(keys)}."
                ) from missing
            raise
        pauses = result.get("__interrupt__") if isinstance(result, dict) else None
        is_paused = bool(pauses) and remembers
        answer = pauses[0].value if pauses else _answer(result, state)
        kept = result.get("messages") if isinstance(result, dict) else None
        history[:] = kept or [*messages, {"role": "assistant", "content": as_text(answer)}]
        return answer

    return reply


def _state(keys: dict[str, str], given: Any, messages: list[Any], *, is_first: bool) -> dict[str, Any]:
    # Applications begin with empty lists, and their nodes count on finding them.
    state: dict[str, Any] = {name: [] for name, kind in keys.items() if is_first and _is_list(kind)}
    if isinstance(given, dict) and given.keys() & keys.keys():
        return state | given
    texts = [name for name, kind in keys.items() if "str" in kind and not _is_list(kind)]
    texts = [name for name in texts if name not in (*_HISTORY_NAMES, *_ANSWER_NAMES)]
    question = next((name for name in values.QUESTION_NAMES if name in texts), None)
    past = next((name for name in _HISTORY_NAMES if name in keys), None)
    if not question and past != "messages":
        question = next(iter(texts or keys))
    if question and question != past:
        state[question] = messages[-1]["content"] if values.are_messages(given) else given
    if past:
        listed = messages if past in ("messages", question) else messages[:-1]
        as_dicts = "dict" in keys[past].lower() and "Message" not in keys[past]
        state[past] = listed if as_dicts else library("langchain_core.messages").convert_to_messages(listed)
    return state


def _is_list(kind: str) -> bool:
    return kind.lower().removeprefix("typing.").startswith(("list", "<class 'list"))


def _answer(result: Any, state: Any) -> Any:
    """The part that is named as the answer, or the last message, or else all that the input did not hold."""
    if hasattr(result, "content") and hasattr(result, "response_metadata"):
        return result if getattr(result, "tool_calls", None) else _text_of(result)
    if not isinstance(result, dict):
        return str(result) if isinstance(result, str) else result
    given = state if isinstance(state, dict) else {}
    # A parser's dict is the answer whole. A state repeats its input.
    if not given.keys() & result.keys() and len(result) > 1:
        return result
    written = {name: value for name, value in result.items() if name not in given or value != given[name]}
    named = [written[name] for name in _ANSWER_NAMES if written.get(name) is not None]
    said = [one for one in (written.get("messages") or [])[-1:] if _role_of(one) not in ("human", "user")]
    written.pop("messages", None)
    candidates = named or [one["content"] if isinstance(one, dict) else one for one in said]
    if not candidates and len(written) != 1:
        return written or result
    answer = _answer((candidates or list(written.values()))[0], None)
    return values.FinalAnswer.of(answer, result) if isinstance(answer, str) and written else answer


def _role_of(message: Any) -> Any:
    return message.get("role") if isinstance(message, dict) else getattr(message, "type", None)


def _text_of(message: Any) -> str:
    blocks = [message.content] if isinstance(message.content, str) else message.content
    return "".join(block if isinstance(block, str) else block.get("text", "") for block in blocks)
