"""Tool calls in the objects of real SDKs. tools/sdk_shapes.py checks the frameworks that are too heavy for CI."""

import json

import pytest
from anthropic.types import Message
from openai.types.chat import ChatCompletion
from openai.types.responses import Response

from mcp_evals import EvalsError, scorers
from tests.support import needs

ORDER = {"order": "A-1"}
REFUND = {"name": "refund", "arguments": ORDER}


def completion(*messages):
    choices = [
        {"index": 0, "finish_reason": "stop", "message": {"role": "assistant", **message}}
        for message in messages
    ]
    return ChatCompletion(id="c", created=0, model="m", object="chat.completion", choices=choices)


def response(*items):
    tools = [{"type": "function", "name": "offered", "parameters": {}, "strict": False}]
    fixed = {"id": "r", "created_at": 0, "model": "m", "object": "response", "tool_choice": "auto"}
    return Response(**fixed, parallel_tool_calls=True, tools=tools, output=list(items))


def anthropic(*blocks):
    usage = {"input_tokens": 1, "output_tokens": 1}
    return Message(id="m", model="m", role="assistant", type="message", usage=usage, content=list(blocks))


FUNCTION = {"name": "refund", "arguments": json.dumps(ORDER)}
CALLING = {
    "chat": completion({"tool_calls": [{"id": "1", "type": "function", "function": FUNCTION}]}),
    "legacy function": completion({"function_call": FUNCTION}),
    "responses": response(
        {"type": "reasoning", "id": "r", "summary": []}, {"type": "function_call", "call_id": "1", **FUNCTION}
    ),
    "mcp_call": response({"type": "mcp_call", "id": "1", "server_label": "shop", "output": "ok", **FUNCTION}),
    "anthropic": anthropic(
        {"type": "thinking", "thinking": "hm", "signature": "s"},
        {"type": "tool_use", "id": "1", "name": "refund", "input": ORDER},
    ),
    "gemini": {
        "candidates": [
            {"content": {"role": "model", "parts": [{"functionCall": {"name": "refund", "args": ORDER}}]}}
        ]
    },
    "bedrock": {
        "output": {
            "message": {
                "role": "assistant",
                "content": [
                    {"text": "On it"},
                    {"toolUse": {"toolUseId": "1", "name": "refund", "input": ORDER}},
                ],
            }
        }
    },
    "pydantic-ai": [
        {"kind": "request", "parts": [{"part_kind": "user-prompt", "content": "Refund it"}]},
        {"kind": "response", "parts": [{"part_kind": "tool-call", "tool_name": "refund", "args": ORDER}]},
        {"kind": "request", "parts": [{"part_kind": "tool-return", "tool_name": "refund", "content": "ok"}]},
    ],
    "hook": [{"tool_name": "refund", "tool_input": ORDER}],
    "beside an answer": {"answer": "Done", "tool_calls": [REFUND]},
}
SILENT = {
    "chat": completion({"content": "Hello"}),
    "responses": response(
        {
            "type": "mcp_list_tools",
            "id": "1",
            "server_label": "s",
            "tools": [{"name": "refund", "input_schema": {}}],
        }
    ),
    "anthropic": anthropic({"type": "text", "text": "Hello"}),
    "none listed": {"answer": "Hello", "tool_calls": []},
    "text": "Hello",
}


def forms(output):
    yield output
    if hasattr(output, "model_dump"):
        yield output.model_dump()
        yield output.model_dump_json()


@pytest.mark.parametrize("shape", CALLING)
def test_a_call_is_seen_with_its_arguments(shape):
    other_order = {"name": "refund", "arguments": {"order": "B-2"}}
    for output in forms(CALLING[shape]):
        assert [
            scorers.tool_calls()(output, expected).value for expected in ([REFUND], [], [other_order])
        ] == [1, 0, 0]
        assert scorers.forbidden_tools("ref*")(output).value == 0


@pytest.mark.parametrize("shape", SILENT)
def test_a_reply_without_calls_has_none(shape):
    for output in forms(SILENT[shape]):
        assert scorers.tool_calls()(output, []).value == scorers.forbidden_tools("refund")(output).value == 1


def test_a_tool_that_the_provider_runs_is_a_call():
    search = {
        "type": "web_search_call",
        "id": "1",
        "status": "completed",
        "action": {"type": "search", "query": "x"},
    }
    assert scorers.tool_calls()(response(search), ["web_search"]).value == 1


@pytest.mark.parametrize(
    "output",
    [
        pytest.param(object(), id="an object"),
        {"steps": [{"do": "refund"}]},
        {"answer": "Done", "actions": ["refund"]},
        {"name": "Ann", "age": 3},
        {"role": "assistant", "content": "Done", "tools_used": ["refund"]},
        {"role": "assistant", "content": [{"type": "novel_block", "name": "refund"}]},
        {"choices": [{"delta": {"tool_calls": [{"function": {"name": "ref"}}]}}]},
        '<tool_call>{"name": "refund"}</tool_call>',
        completion({"content": "No"}, {"function_call": FUNCTION}),
    ],
    ids=lambda output: str(output)[:30],
)
def test_a_shape_that_is_not_understood_is_an_error_and_never_no_call(output):
    with pytest.raises(EvalsError, match="on="):
        scorers.tool_calls()(output, [])


@pytest.mark.parametrize(
    "expected",
    [
        {"tool_name": "refund", "tool_input": {"order": "B-2"}},
        [{"type": "function", "function": {"name": "refund", "arguments": '{"order": "B-2"}'}}],
        "[{'name': 'refund', 'args': {'order': 'B-2'}}]",
    ],
)
def test_expected_arguments_are_checked_under_any_known_key(expected):
    assert scorers.tool_calls()([REFUND], expected).value == 0


@pytest.mark.parametrize(
    "expected",
    [
        {"name": "refund", "order": "B-2"},
        {"name": "refund", "arguments": ORDER, "times": 2},
        [REFUND, {"refund": ORDER}],
        [REFUND, 3],
        "refund(order='B-2')",
    ],
    ids=str,
)
def test_an_expected_key_that_is_not_understood_is_an_error(expected):
    with pytest.raises(EvalsError, match="expected must list tools"):
        scorers.tool_calls()([REFUND], expected)


@pytest.mark.parametrize(
    ("made", "options", "reason", "cause"),
    [
        (
            ["find", {"name": "refund", "arguments": {"order": "B-2"}}, "mail"],
            {},
            'call 2, refund: expected order "A-1", got "B-2"',
            "wrong arguments for refund",
        ),
        (
            ["find", "cancel", "mail"],
            {},
            'expected refund({"order": "A-1"}), got cancel({})',
            "expected refund, got cancel",
        ),
        (["find", REFUND], {}, "expected mail, got no such call", "expected mail, got no such call"),
        (
            ["find", REFUND, "wipe", "mail"],
            {},
            "expected no other call, got wipe({})",
            "expected no other call, got wipe",
        ),
        (
            ["mail", "find", REFUND],
            {"ordered": True},
            "expected mail at another point, got it as call 1",
            "mail out of order",
        ),
    ],
)
def test_only_the_wrong_call_is_named(made, options, reason, cause):
    output = [{"name": call, "arguments": {}} if isinstance(call, str) else call for call in made]
    score = scorers.tool_calls(**options)(output, ["find", REFUND, "mail"])
    assert (score.reason, score.metadata["cause"]) == (reason, cause)


def test_the_counts_of_tau_bench():
    rows = [
        json.loads(line) for line in needs.public_data("tau-bench/airline.jsonl").read_text().splitlines()
    ]
    in_order = scorers.tool_calls(ordered=True, allow_extra=True)
    assert (
        sum(not row["actions"] or in_order(row["messages"], row["actions"]).value == 1 for row in rows) == 76
    )
    assert (
        sum(scorers.forbidden_tools("transfer_to_human_agents")(row["messages"]).value for row in rows) == 152
    )
