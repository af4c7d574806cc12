"""Checks `scorers.tool_calls` on objects made by the agent frameworks, which are too heavy for CI.

In an environment of its own, from the checkout:
    pip install google-genai pydantic-ai-slim openai-agents langchain-core
    PYTHONPATH=. python tools/sdk_shapes.py
"""

import json
import sys

from mcp_evals import EvalsError, scorers

ORDER = {"order": "A-1"}


def google_genai(calls):
    from google.genai import types

    call = types.Part.from_function_call(name="refund", args=ORDER)
    text = types.Content(role="model", parts=[types.Part(text="Done")])
    content = types.Content(role="model", parts=[call]) if calls else text
    response = types.GenerateContentResponse(
        candidates=[types.Candidate(content=content, finish_reason="STOP")]
    )
    yield "response", response
    yield "response as JSON", response.model_dump(mode="json", by_alias=True, exclude_none=True)
    yield "parts", content.parts
    yield "function_calls", response.function_calls
    result = types.Content(
        role="user", parts=[types.Part.from_function_response(name="refund", response={"ok": 1})]
    )
    automatic = types.GenerateContentResponse(
        candidates=[types.Candidate(content=text)],
        automatic_function_calling_history=[content, result] if calls else [],
    )
    yield "automatic function calling", automatic


def pydantic_ai(calls):
    from pydantic_ai import Agent
    from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
    from pydantic_ai.models.function import FunctionModel

    def model(messages, _):
        wants_tool = calls and len(messages) == 1
        return ModelResponse(
            parts=[ToolCallPart("refund", json.dumps(ORDER)) if wants_tool else TextPart("Done")]
        )

    def refund(order: str) -> str:
        return "ok"

    result = Agent(FunctionModel(model), tools=[refund], instructions="Help.").run_sync("Refund A-1")
    yield "result", result
    yield "messages", result.all_messages()
    yield "messages as JSON", result.all_messages_json().decode()


def agents_sdk(calls):
    from agents import Agent, Model, ModelResponse, Runner, Usage, function_tool, set_tracing_disabled
    from openai.types.responses import ResponseFunctionToolCall, ResponseOutputMessage

    set_tracing_disabled(True)
    text = [{"type": "output_text", "text": "Done", "annotations": []}]
    replies = [
        ResponseOutputMessage(id="m", type="message", role="assistant", status="completed", content=text)
    ]
    if calls:
        replies.append(
            ResponseFunctionToolCall(
                type="function_call", call_id="1", name="refund", arguments=json.dumps(ORDER)
            )
        )

    class Scripted(Model):
        async def get_response(self, *args, **kwargs):
            return ModelResponse(output=[replies.pop()], usage=Usage(), response_id=None)

        def stream_response(self, *args, **kwargs):
            raise NotImplementedError

    @function_tool
    def refund(order: str) -> str:
        return "ok"

    result = Runner.run_sync(Agent(name="support", model=Scripted(), tools=[refund]), "Refund A-1")
    yield "result", result
    yield "items", result.new_items
    yield "raw responses", result.raw_responses
    yield "input list", result.to_input_list()


def langchain(calls):
    from langchain_core.agents import AgentAction
    from langchain_core.messages import AIMessage, HumanMessage, ToolMessage, messages_to_dict

    block = {"type": "tool_use", "id": "1", "name": "refund", "input": ORDER}
    asking = AIMessage(
        content=[block], tool_calls=[{"name": "refund", "args": ORDER, "id": "1"}], name="support"
    )
    steps = [asking, ToolMessage("ok", tool_call_id="1", name="refund")] if calls else []
    messages = [HumanMessage("Refund A-1", name="ann"), *steps, AIMessage("Done", name="support")]
    yield "message", messages[1]
    yield "graph state", {"messages": messages}
    yield "serialised messages", messages_to_dict(messages)
    yield (
        "executor",
        {"output": "Done", "intermediate_steps": [(AgentAction("refund", ORDER, ""), "ok")] * calls},
    )


def main():
    expectations = (
        [{"name": "refund", "arguments": ORDER}],
        [{"name": "refund", "arguments": {"order": "B-2"}}],
        [],
    )
    wrong = 0
    for framework in (google_genai, pydantic_ai, agents_sdk, langchain):
        for calls, right in ((True, [1, 0, 0]), (False, [0, 0, 1])):
            for shape, output in framework(calls):
                try:
                    scores = [scorers.tool_calls()(output, expected).value for expected in expectations]
                except EvalsError as error:
                    scores = error
                wrong += scores != right
                outcome = "right" if scores == right else f"WRONG: {scores}"
                print(f"{framework.__name__}, {shape}, {'one call' if calls else 'no call'}: {outcome}")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
