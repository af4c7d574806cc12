"""Gives the results of agent frameworks as plain fields: `messages`, `tool_calls` and `final_output`.

Their other attributes hold the agent, its prompts and its documents, which it neither said nor called.
"""

from typing import Any

from mcp_evals.calls.output_calls import Fields, is_named_for_calls, names

# An object of these is never the application's own data.
FRAMEWORKS = names(
    "openai anthropic google litellm agents pydantic_ai langchain_core langgraph llama_index smolagents"
)


def package_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def result_fields(value: Any) -> Fields | None:
    """None for any other value."""
    package = package_of(value)
    if hasattr(value, "new_items"):
        return {"messages": value.new_items, "final_output": getattr(value, "final_output", None)}
    if hasattr(value, "raw_item"):
        return {"message": value.raw_item}
    if callable(getattr(value, "new_messages", None)):
        return {"messages": value.new_messages(), "final_output": getattr(value, "output", None)}
    if package == "smolagents" and hasattr(value, "steps"):
        return {"final_output": value.output, "steps": value.steps}
    if package == "llama_index" and isinstance(getattr(value, "response", None), str):
        calls = [
            {"name": ran.tool_name, "arguments": ran.raw_input.get("kwargs", ran.raw_input)}
            | {"result": ran.content, "is_error": ran.is_error}
            for ran in getattr(value, "sources", ())
            # A chat engine lists its own retrieval as a tool.
            if ran.tool_name != "retriever"
        ]
        return {"final_output": value.response, "tool_calls": calls}
    if package == "dspy" and hasattr(value, "toDict"):
        return _prediction(dict(value.items()))
    return None


def _prediction(fields: Fields) -> Fields:
    """DSPy's ReAct adds a `trajectory`, or in later releases a `history`."""
    fields.pop("reasoning", None)
    steps = fields.pop("trajectory", None) or {}
    events = fields.pop("history").messages if fields.pop("termination_reason", None) else []
    numbers = [key.removeprefix("tool_name_") for key in steps if key.startswith("tool_name_")]
    asked = [(steps[f"tool_name_{n}"], steps.get(f"tool_args_{n}")) for n in numbers]
    turns = [event["tool_calls"] for event in events if "tool_calls" in event]
    asked += [(call.name, call.args) for turn in turns for call in turn.tool_calls]
    ending = "submit" if events else "finish"
    calls = [{"name": name, "arguments": arguments} for name, arguments in asked if name != ending]
    answer = next(iter(fields.values())) if len(fields) == 1 else fields
    # Any other module may have calls in a field of its own.
    own = {key: part for key, part in fields.items() if not asked and is_named_for_calls(key, part)}
    return {"final_output": answer, **(own or {"tool_calls": calls})}
