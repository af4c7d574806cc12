import json

import pytest

from mcp_evals.calls.formats.open_telemetry import conventional
from mcp_evals.calls.span_reading import read_span
from mcp_evals.calls.usage import Tokens

CHAT, LLM = {"gen_ai.operation.name": "chat"}, {"openinference.span.kind": "LLM"}
CALL = {"type": "tool_call", "id": "c", "name": "refund", "arguments": {"order": 1}}


def said(*parts):
    return {"gen_ai.output.messages": json.dumps([{"role": "assistant", "parts": parts}])}


@pytest.mark.parametrize(
    "attributes",
    [
        CHAT | said(CALL),
        CHAT | said(CALL | {"type": "server_tool_call", "arguments": '{"order": 1}'}),
        {
            "llm.request.type": "chat",
            "gen_ai.completion.0.tool_calls.0.name": "refund",
            "gen_ai.completion.0.tool_calls.0.arguments": '{"order": 1}',
        },
        {
            "llm.request.type": "chat",
            "gen_ai.completion.0.content": "Yes.",
            "gen_ai.completion.0.function_call.name": "refund",
            "gen_ai.completion.0.function_call.arguments": '{"order": 1}',
        },
        LLM
        | {
            "llm.output_messages.0.message.function_call_name": "refund",
            "llm.output_messages.0.message.function_call_arguments_json": '{"order": 1}',
        },
    ],
)
def test_a_model_s_request_for_a_tool_is_read(attributes):
    reading = read_span("s", attributes)
    calls = [(call["name"], call["arguments"]) for call in reading.output["tool_calls"]]
    assert (calls, reading.unread) == ([("refund", {"order": 1})], None)


@pytest.mark.parametrize(
    ("attributes", "arguments"),
    [
        ({"openinference.span.kind": "TOOL", "input.value": '{"order": 1}'}, {"order": 1}),
        ({"openinference.span.kind": "TOOL", "input.value": "__REDACTED__"}, None),
        ({"gen_ai.tool.name": "refund", "tool_arguments": '{"order": 1}'}, {"order": 1}),
        (
            {"traceloop.span.kind": "tool", "traceloop.entity.input": '{"args": [], "kwargs": {"a": 1}}'},
            {"a": 1},
        ),
        ({"traceloop.span.kind": "tool", "traceloop.entity.input": '{"args": [1], "kwargs": {}}'}, None),
    ],
)
def test_a_tool_s_run_is_read(attributes, arguments):
    reading = read_span("refund", attributes)
    assert (reading.attributes["gen_ai.tool.name"], reading.input) == ("refund", arguments)


@pytest.mark.parametrize(
    ("attributes", "is_unread"),
    [
        (CHAT, True),
        (CHAT | {"gen_ai.response.finish_reasons": ("stop",)}, False),
        (CHAT | said({"type": "text", "content": "Hi"}), False),
        (CHAT | said({"type": "text", "content": "Hi"}) | {"llm.finish_reason": "tool_calls"}, True),
        (CHAT | said({"type": "new_kind_of_call"}), True),
        (CHAT | said({"type": "tool_call"}), True),
        (CHAT | {"gen_ai.output.messages": '[{"role": "assistant", "par'}, True),
        (CHAT | {"gen_ai.output.messages": '[{"tool_calls": 7}]'}, True),
        (LLM | {"output.value": "__REDACTED__"}, True),
        (LLM | {"output.value": "__REDACTED__", "llm.finish_reason": "stop"}, True),
        (CHAT | {"gen_ai.output.messages": "[]", "gen_ai.response.finish_reasons": ("stop",)}, True),
        (CHAT | {"gen_ai.response.id": "resp_1", "gen_ai.response.finish_reasons": ("stop",)}, True),
        ({"gen_ai.operation.name": "goto"}, False),
        (LLM | {"output.value": '{"content": "Hi", "steps": ["refund"]}'}, True),
        ({"gen_ai.usage.input_tokens": 5}, True),
        ({"openinference.span.kind": "EMBEDDING", "llm.token_count.prompt": 5}, False),
        ({"openinference.span.kind": "RETRIEVER"}, False),
        ({"openinference.span.kind": "ACTION"}, True),
        ({"gen_ai.operation.name": "invoke_agent", "gen_ai.tool.definitions": "[]"}, False),
        ({"ai.toolCall.name": "refund"}, True),
        ({"langfuse.observation.type": "tool"}, True),
        ({"mlflow.spanType": '"TOOL"'}, True),
        ({"http.route": "/tool_calls"}, False),
    ],
)
def test_what_may_hide_a_tool_call_is_unread(attributes, is_unread):
    assert bool(read_span("s", attributes).unread) == is_unread


@pytest.mark.parametrize(
    "attributes",
    [
        {"gen_ai.usage.input_tokens": 1000, "gen_ai.usage.cache_read.input_tokens": 600},
        {"gen_ai.usage.prompt_tokens": 400, "gen_ai.usage.cache_read_input_tokens": 600},
        {"llm.token_count.prompt": 1000, "llm.token_count.prompt_details.cache_read": 600},
    ],
)
def test_cached_tokens_are_told_apart(attributes):
    assert read_span("s", attributes).usage.tokens == Tokens(400, 0, 600)


def test_anthropic_s_own_span_gives_the_tier_and_the_writes_for_an_hour():
    attributes = {
        "gen_ai.usage.input_tokens": 30,
        "gen_ai.usage.cache_write.input_tokens": 20,
        "anthropic.usage.cache_creation.ephemeral_1h_input_tokens": 5,
        "anthropic.response.service_tier": "priority",
    }
    usage = read_span("s", attributes).usage
    assert (usage.tokens, usage.tier, usage.unread) == (Tokens(10, 0, 0, 20, 5), "priority", ())


def test_searches_that_a_span_does_not_count_make_its_price_incomplete():
    attributes = LLM | {"llm.token_count.prompt": 5, "metadata": '{"web_search_requests": 3}'}
    assert read_span("s", attributes).usage.unread == ("searches",)


def test_the_provider_s_own_reply_gives_the_tier():
    body = json.dumps({"service_tier": "flex", "usage": {"prompt_tokens": 9, "completion_tokens": 1}})
    assert read_span("s", LLM | {"llm.token_count.prompt": 9, "output.value": body}).usage.tier == "flex"


@pytest.mark.parametrize(
    "messages",
    [
        [
            {"type": "function_call", "call_id": "c", "name": "refund", "arguments": '{"order": 1}'},
            {"type": "function_call_output", "call_id": "c", "output": "paid"},
        ],
        [
            {
                "tool_calls": [
                    {
                        "id": "c",
                        "type": "function",
                        "function": {"name": "refund", "arguments": '{"order": 1}'},
                    }
                ]
            },
            {"role": "tool", "tool_call_id": "c", "content": "paid"},
        ],
        [
            {"content": [{"type": "tool_use", "id": "c", "name": "refund", "input": {"order": 1}}]},
            {"content": [{"type": "tool_result", "tool_use_id": "c", "content": "paid"}]},
        ],
        [
            {"parts": [{"functionCall": {"id": "c", "name": "refund", "args": {"order": 1}}}]},
            {"parts": [{"functionResponse": {"id": "c", "name": "refund", "response": "paid"}}]},
        ],
    ],
)
def test_every_provider_s_tool_calls_are_exported(messages):
    parts = [message["parts"] for message in conventional(messages, "user")]
    assert parts == [[CALL], [{"type": "tool_call_response", "id": "c", "response": "paid"}]]


def test_a_tool_check_on_spans_that_could_not_be_read_is_an_error(project):
    project.write_eval("""
        TOOL = {"openinference.span.kind": "TOOL", "tool.name": "refund"}
        SILENT = {"openinference.span.kind": "LLM", "llm.token_count.prompt": 5}
        LONG = {f"llm.output_messages.{n}.message.content": "Hi" for n in range(200)}
        SPANS = {
            "plain": [{"http.route": "/"}],
            "silent": [SILENT],
            "cut": [{**SILENT, **LONG, "gen_ai.operation.name": "chat"}],
            "foreign": [{"ai.toolCall.name": "refund"}],
            "seen": [SILENT, TOOL],
            "no arguments": [TOOL],
            "listed": [SILENT],
        }

        def task(name):
            from opentelemetry.sdk.trace import TracerProvider
            for attributes in SPANS[name]:
                TracerProvider().get_tracer("shop").start_span("step", attributes=attributes).end()
            return {"tool_calls": [{"name": "look", "arguments": {}}]} if name == "listed" else "Done."

        data = [Case(name, [{"name": "refund", "arguments": {"order": 1}}]) for name in SPANS]
        Eval("e", data=data, task=task, scorers=[scorers.forbidden_tools("refund"), scorers.tool_calls()], concurrency=1)
    """)
    project.cli("run", code=3)
    found = {
        name: [score["value"] for score in case["trials"][0]["scores"].values()]
        for name, case in project.cases().items()
    }
    assert found == {
        **{name: [1, 0] for name in ("plain", "listed")},
        **{name: [None, None] for name in ("silent", "cut", "foreign")},
        **{name: [0, None] for name in ("seen", "no arguments")},
    }


def test_a_tool_check_on_a_remote_agent_whose_steps_were_not_seen_is_an_error(project):
    project.write_eval("""
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.trace import SpanKind
        tracer, AGENT = TracerProvider().get_tracer("shop"), {"gen_ai.operation.name": "invoke_agent"}

        def task(name):
            kind = SpanKind.INTERNAL if name == "local" else SpanKind.CLIENT
            with tracer.start_as_current_span("agent", kind=kind, attributes=AGENT):
                if name == "with steps":
                    tracer.start_span("look", attributes={"gen_ai.tool.name": "look"}).end()
            return {"tool_calls": []} if name == "listed" else "Done."

        data = [Case(name) for name in ("remote", "local", "with steps", "listed")]
        Eval("e", data=data, task=task, scorers=[scorers.forbidden_tools("refund")], concurrency=1)
    """)
    project.cli("run", code=3)
    found = {
        name: case["trials"][0]["scores"]["forbidden_tools"]["value"]
        for name, case in project.cases().items()
    }
    assert found == {"remote": None, "local": 1, "with steps": 1, "listed": 1}


def test_a_model_s_span_with_no_tokens_makes_the_cost_unknown(project):
    project.write_eval("""
        from opentelemetry.sdk.trace import TracerProvider
        CHAT = {"gen_ai.operation.name": "chat", "gen_ai.request.model": "gpt-4o-mini"}
        COUNTED = CHAT | {"gen_ai.usage.input_tokens": 1000, "gen_ai.usage.output_tokens": 100}
        tracer, held = TracerProvider().get_tracer("shop"), []

        def task(name):
            with tracer.start_as_current_span("outer", attributes=COUNTED if name == "inside" else {}):
                if name in ("beside", "open"):
                    tracer.start_span("chat", attributes=COUNTED).end()
                held.append(tracer.start_span("chat", attributes=CHAT))
                if name != "open":
                    held[-1].end()
            return name

        data = [Case(name) for name in ("alone", "beside", "open", "inside")]
        Eval("e", data=data, task=task, scorers=[scorers.cost_budget(1)], concurrency=1)
    """)
    project.cli("run", code=3)
    found = {
        name: case["trials"][0]["scores"]["cost_budget"]["value"] for name, case in project.cases().items()
    }
    assert found == {"alone": None, "beside": None, "open": None, "inside": 1}


@pytest.mark.parametrize(
    "attributes",
    [
        CHAT | {"gen_ai.request.stream": True, "gen_ai.usage.input_tokens": 9},
        CHAT | {"gen_ai.usage.input_tokens": 9} | said(CALL),
        LLM | {"llm.token_count.prompt": 9, "output.value": '{"type": "message", "stop_reason": null}'},
    ],
)
def test_a_span_without_the_whole_output_s_tokens_has_no_whole_price(attributes):
    assert read_span("s", attributes).usage.unread


def test_a_call_inside_another_call_s_span_is_a_second_call(project):
    project.python("""
        import mcp_evals
        def chat(id, tokens):
            named = {"operation.name": "chat", "response.id": id, "usage.input_tokens": tokens}
            return mcp_evals.span("chat", attributes={f"gen_ai.{key}": value for key, value in named.items()})
        for inner in (100, 1000):
            with chat("outer", 1000), chat(f"inner{inner}", inner):
                pass
    """)
    assert [one["tokens"] for one in project.here.json("traces")["traces"]] == [1000, 1100]
