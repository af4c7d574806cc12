"""Checks the tool scorers and conversations on the objects of agent frameworks, which are too heavy for CI.

In an environment of its own, from the checkout:
    pip install . google-genai pydantic-ai-slim openai-agents langgraph dspy llama-index-core smolagents
    python tools/sdk_shapes.py
"""

import json
import os
import sys
import tempfile

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, scorers, tasks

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
    yield "stream", iter([response])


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
    from langchain_core.messages import AIMessage, AIMessageChunk, HumanMessage, ToolMessage, messages_to_dict

    block = {"type": "tool_use", "id": "1", "name": "refund", "input": ORDER}
    asking = AIMessage(
        content=[block], tool_calls=[{"name": "refund", "args": ORDER, "id": "1"}], name="support"
    )
    steps = [asking, ToolMessage("ok", tool_call_id="1", name="refund")] if calls else []
    messages = [HumanMessage("Refund A-1", name="ann"), *steps, AIMessage("Done", name="support")]
    yield "message", messages[1]
    pieces = [{"name": "refund", "args": '{"order"', "id": "1"}, {"args": ': "A-1"}'}] * calls
    chunks = [AIMessageChunk("", tool_call_chunks=[piece | {"index": 0}]) for piece in pieces]
    yield "stream", iter([AIMessageChunk("Do"), AIMessageChunk("ne"), *chunks])
    yield "stream of states", iter({"messages": messages[:end]} for end in range(1, len(messages) + 1))
    yield "graph state", {"messages": messages}
    yield "serialised messages", messages_to_dict(messages)
    yield (
        "executor",
        {"output": "Done", "intermediate_steps": [(AgentAction("refund", ORDER, ""), "ok")] * calls},
    )


def llama_index(calls):
    from llama_index.core.agent.workflow import AgentOutput
    from llama_index.core.base.llms.types import TextBlock, ThinkingBlock, ToolCallBlock
    from llama_index.core.chat_engine.types import AgentChatResponse
    from llama_index.core.llms import ChatMessage, ChatResponse
    from llama_index.core.tools import ToolOutput, ToolSelection

    blocks = [ThinkingBlock(content="Hm"), TextBlock(text="Done")]
    asking = [ToolCallBlock(tool_name="refund", tool_kwargs=ORDER, tool_call_id="1")] * calls
    yield "chat", ChatResponse(message=ChatMessage(role="assistant", blocks=blocks + asking))
    ran = ToolOutput(content="ok", tool_name="refund", raw_input={"kwargs": ORDER}, raw_output="ok")
    yield "chat engine", AgentChatResponse("Done", sources=[ran] * calls)
    chosen = [ToolSelection(tool_id="1", tool_name="refund", tool_kwargs=ORDER)] * calls
    said = ChatMessage(role="assistant", blocks=blocks)
    yield "agent", AgentOutput(response=said, tool_calls=chosen, current_agent_name="support", raw=None)


def dspy(calls):
    from dspy import Prediction

    steps = {"tool_name_0": "refund", "tool_args_0": ORDER, "observation_0": "ok"} if calls else {}
    yield "ReAct", Prediction(trajectory=steps | {"tool_name_1": "finish"}, reasoning="Hm", answer="Done")


def wrong_with(output, calls, shape):
    """What the scorers or a conversation get wrong, if anything."""
    expectations = ([{"name": "refund", "arguments": order}] for order in (ORDER, {"order": "B-2"}))
    expectations, right = [*expectations, []], [1, 0, 0] if calls else [0, 0, 1]
    if not shape.startswith("stream"):
        scores = [scorers.tool_calls()(output, expected).value for expected in expectations]
        if scores != right or shape in ("parts", "function_calls", "messages as JSON"):
            return scores != right and scores
    talk = tasks.conversation(lambda message: output)(["Refund A-1"])
    scores = [scorers.tool_calls()(talk, expected).value for expected in expectations]
    return (scores != right or talk.final_text not in ("Done", "" if calls else "Done")) and talk


def wrong_with_smolagents(kind, order):
    """An agent refunds an order, which fails unless it is A-1, and then answers."""
    import smolagents

    @smolagents.tool
    def refund(order: str) -> str:
        """Refunds.

        Args:
            order: Its number.
        """
        return {"A-1": "ok"}[order]

    class Scripted(smolagents.Model):
        def generate(self, messages, **options):
            steps = [("refund", {"order": order}), ("final_answer", {"answer": "Done"})]
            name, arguments = steps[len(messages) > 2]
            code = f"<code>\n{name}({next(iter(arguments.values()))!r})\n</code>"
            text = code if kind == "CodeAgent" else json.dumps({"name": name, "arguments": arguments})
            return smolagents.ChatMessage(role="assistant", content=text)

    def task(question):
        return getattr(smolagents, kind)([refund], Scripted(), verbosity_level=-1).run(question)

    checks = [scorers.tool_calls(), scorers.ended_with_answer(), scorers.forbidden_tools("refund")]
    checks += [scorers.step_budget(0), scorers.tool_success_rate()]
    case = Case("Refund it", [{"name": "refund", "arguments": {"order": order}}])
    run = mcp_evals.run(Eval("smolagents", data=[case], task=task, scorers=checks))
    scores = [stats.mean for stats in run.scorers.values()]
    return scores != [1, 1, 0, 0, order == "A-1"] and scores


def main():
    os.chdir(tempfile.mkdtemp())
    faults = {}
    for framework in (google_genai, pydantic_ai, agents_sdk, langchain, llama_index, dspy):
        for calls in (True, False):
            for shape, output in framework(calls):
                name = f"{framework.__name__}, {shape}, {'one call' if calls else 'no call'}"
                try:
                    faults[name] = wrong_with(output, calls, shape)
                except EvalsError as error:
                    faults[name] = error
    for kind in ("CodeAgent", "ToolCallingAgent"):
        for order in ("A-1", "B-2"):
            faults[f"smolagents, {kind}, {order}"] = wrong_with_smolagents(kind, order)
    for name, fault in faults.items():
        print(f"{name}: {f'WRONG: {fault}' if fault else 'right'}")
    return 1 if any(faults.values()) else 0


if __name__ == "__main__":
    sys.exit(main())
