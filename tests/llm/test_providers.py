"""What providers really answer, and where requests go."""

import enum
import json
import threading
from pathlib import Path

import pydantic
import pytest

import mcp_evals
from mcp_evals import Case, Eval, llm, scorers
from mcp_evals.llm import pacing, schemas, sending
from mcp_evals.llm.endpoints import find_endpoint, using_environment
from mcp_evals.llm.errors import FailedRequest
from mcp_evals.project.settings import Settings
from tests.support.scripted import Fail, Raw, Say

pytestmark = [pytest.mark.usefixtures("project"), pytest.mark.xdist_group("litellm")]
USAGE = {"prompt_tokens": 10, "completion_tokens": 5}
WEATHER = {"name": "weather", "parameters": {"type": "object", "properties": {"city": {"type": "string"}}}}


def chat(message=None, **choice):
    choice = {
        "index": 0,
        "finish_reason": "stop",
        "message": {"role": "assistant", **(message or {})},
    } | choice
    return Raw(
        {
            "id": "1",
            "object": "chat.completion",
            "created": 1,
            "model": "m",
            "choices": [choice],
            "usage": USAGE,
        }
    )


def run(task, cases=1, **options):
    data = [Case(n, "hello") for n in range(cases)]
    return mcp_evals.run(Eval("e", data=data, task=task, scorers=scorers.exact_match()), **options)


def error_of(made):
    return next(trial.error for case in mcp_evals.results(made).cases for trial in case.trials if trial.error)


@pytest.fixture
def ask(scripted):
    return lambda _=None, **options: llm.complete("hi", **scripted.endpoint() | options)


def test_cases_with_one_prompt_are_separate_samples_and_each_is_cached(scripted, ask):
    scripted.say("hello")
    assert (run(ask, 5, concurrency=1).cached_calls, len(scripted.requests)) == (0, 5)
    assert (run(ask, 5).cached_calls, len(scripted.requests)) == (5, 5)


def test_replay_only_sends_nothing_and_needs_no_key(scripted, ask, monkeypatch):
    def judged(cases, **options):
        data = [Case(n) for n in range(cases)]
        return mcp_evals.run(Eval("e", data=data, task=ask, scorers=judge), **options)

    judge = scorers.judge("Polite?", **scripted.endpoint())
    judged(1)
    monkeypatch.delenv("OPENAI_API_KEY")
    made = judged(2, replay_only=True)
    assert (made.cases.passed, made.cases.errored, len(scripted.requests)) == (1, 1, 2)
    assert "--replay-only" in error_of(made)


@pytest.mark.parametrize("model", ["openai/gpt-4o-mini", "openrouter/openai/gpt-4o-mini"])
@pytest.mark.parametrize("error", [{"error": {"code": 502, "message": "upstream broke"}}, {}])
def test_a_choice_that_ends_in_an_error_is_tried_again(scripted, ask, model, error):
    scripted.say(chat({"content": "hel"}, finish_reason="error", **error), "hello")
    assert ask(model=model, api_key="x") == "hello"


def test_a_stream_that_ends_before_its_reply_does_is_not_kept(scripted, ask):
    scripted.say(Say("hello", events_lost=4), "hello")
    made = [run(lambda _: "".join(ask(stream=True))) for _ in range(3)]
    assert [(one.cases.errored, one.cached_calls) for one in made] == [(1, 0), (0, 0), (0, 1)]


def test_a_stream_that_ends_in_an_error_is_an_error(scripted, ask):
    choices = [{"delta": {"content": "hel"}}, {"delta": {}, "finish_reason": "error"}]
    events = "".join(f"data: {json.dumps({'choices': [choice]})}\n\n" for choice in choices)
    scripted.say(Raw(events + "data: [DONE]\n\n", headers={"Content-Type": "text/event-stream"}))
    with pytest.raises(llm.ModelError, match="broke off"):
        list(ask(stream=True))


@pytest.mark.parametrize("model", ["openai/gpt-4o-mini", "groq/llama"])
@pytest.mark.parametrize(
    ("reply", "named"),
    [
        (chat({"content": ""}, finish_reason="length"), "length.*max_tokens"),
        (chat(finish_reason="content_filter"), "content_filter"),
        (chat({"refusal": "I will not."}), "refused.*I will not"),
    ],
)
def test_an_empty_reply_names_its_reason(scripted, ask, model, reply, named):
    scripted.say(reply)
    with pytest.raises(llm.UnusableReplyError, match=named):
        ask(model=model, api_key="x")
    assert len(scripted.requests) == 1


def test_a_refusal_is_kept_from_a_chunk_that_has_content_too(scripted, monkeypatch):
    async def stream(endpoint, body):
        yield {"choices": [{"delta": {"content": " ", "refusal": "I will"}}]}
        yield {"choices": [{"delta": {"refusal": " not."}, "finish_reason": "stop"}]}

    monkeypatch.setattr(sending.openai_route, "stream", stream)
    with pytest.raises(llm.UnusableReplyError, match=r"refused.*I will not"):
        list(llm.complete("Hi", model="local", api_base=scripted.url, stream=True))


@pytest.mark.parametrize("provider", ["openai", "anthropic"])
@pytest.mark.parametrize(
    ("script", "status", "passed"),
    [
        ([Fail(403, "Request blocked: injection patterns detected"), "hello"], "completed", 2),
        (["hello", Fail(403, "Permission denied"), "hello"], "completed", 2),
        ([Fail(403, "This key has no access to the model")], "failed", 0),
        ([Fail(402, "Credits are reserved", {"Retry-After": "0.05"}), "hello"], "completed", 3),
        ([Fail(402, "Insufficient credits")], "failed", 0),
        ([Fail(400, "busy", {"x-should-retry": "true", "Retry-After": "0"}), "hello"], "completed", 3),
    ],
)
def test_which_failures_stop_a_run(scripted, provider, script, status, passed):
    scripted.say(*script)
    made = run(lambda _: llm.complete("hi", **scripted.endpoint(provider)), 3, concurrency=1)
    assert (made.status, made.cases.passed) == (status, passed)


@pytest.mark.parametrize("model", ["openai/gemini-2.5-flash", "gemini/gemini-2.5-flash"])
def test_the_wait_in_geminis_error_is_read(scripted, ask, model):
    details = [{"@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": "1200s"}]
    error = {"error": {"code": 429, "message": "Quota", "status": "RESOURCE_EXHAUSTED", "details": details}}
    scripted.say(Raw([error] if model.startswith("openai") else error, 429))
    with pytest.raises(llm.ModelSetupError, match="a wait of 20 minutes"):
        ask(model=model, api_key="x")


@pytest.mark.parametrize(
    ("headers", "body", "seconds"),
    [
        ({"Retry-After": "3"}, "retry in 9s", 3),
        ({}, "Please try again in 1m2.5s.", 62.5),
        ({}, "Slow down", None),
    ],
)
def test_waits(headers, body, seconds):
    assert pacing.wait_asked_for(FailedRequest(429, body, headers)) == seconds


@pytest.mark.parametrize(
    ("model", "options", "refuses_chat"),
    [
        ("gpt-5-pro", {}, False),
        ("openai/responses/gpt-5-mini", {}, False),
        ("gpt-5.6", {"tools": [WEATHER], "reasoning_effort": "low"}, False),
        ("gpt-5.6", {"tools": [WEATHER]}, True),
    ],
)
def test_models_that_need_the_responses_api(scripted, ask, model, options, refuses_chat):
    text = {"type": "output_text", "text": "hello", "annotations": []}
    output = [{"type": "message", "id": "m", "role": "assistant", "status": "completed", "content": [text]}]
    usage = {"input_tokens": 10, "output_tokens": 5, "total_tokens": 15}
    response = {"id": "r", "object": "response", "created_at": 1, "status": "completed", "model": model}
    scripted.say(
        lambda body: (
            Fail(400, "Function tools are not supported in /v1/chat/completions. Use /v1/responses.")
            if "messages" in body
            else Raw(response | {"output": output, "usage": usage})
        )
    )
    made = run(lambda _: getattr(reply := ask(model=model, **options), "content", reply), 2, concurrency=1)
    assert (made.cases.passed, made.tokens, made.cost_usd > 0) == (2, 30, True)
    assert scripted.paths == ["/v1/chat/completions"] * refuses_chat + ["/v1/responses"] * 2


@pytest.mark.parametrize("model", ["gpt-4o", "gpt-5-mini", "gpt-5.4", "gpt-5.6", "gpt-5.6-sol", "gpt-6"])
@pytest.mark.parametrize("api_base", [None, "http://127.0.0.1:1/v1"])
@pytest.mark.parametrize("effort", [None, "low"])
def test_litellm_is_asked_wherever_it_would_choose_the_responses_api(model, api_base, effort):
    from mcp_evals.llm.litellm_route import _litellm

    tools = [schemas.tool_definition(WEATHER)]
    chosen, _ = _litellm().main.responses_api_bridge_check(
        model, "openai", tools=tools, reasoning_effort=effort, api_base=api_base
    )
    endpoint = find_endpoint(Settings(Path()), "model", model, api_base)
    asked = sending._may_need_responses_api(endpoint, {"tools": tools, "reasoning_effort": effort})
    assert asked or chosen.get("mode") != "responses"


class Mood(enum.Enum):
    GLAD = "glad"


class Note(pydantic.BaseModel):
    type: Mood = pydantic.Field(description="The mood.")
    properties: list[str]


class Tree(pydantic.BaseModel):
    child: "Tree" = pydantic.Field(description="The next.")


def test_a_schema_is_what_the_openai_sdk_would_send():
    from openai.lib._pydantic import to_strict_json_schema

    ours = schemas.response_format("Note", Note.model_json_schema())["json_schema"]
    assert (ours["schema"], ours["strict"]) == (to_strict_json_schema(Note), True)
    assert '"$ref": "#/$defs/Tree", ' not in json.dumps(
        schemas.response_format("Tree", Tree.model_json_schema())
    )


def test_a_refused_schema_leaves_the_others_on(scripted, ask):
    class City(pydantic.BaseModel):
        name: str

    def answer(body):
        if body.get("response_format", {}).get("json_schema", {}).get("name") == "Note":
            return Fail(400, "Invalid schema for response_format 'Note'")
        return '{"type": "glad", "properties": [], "name": "Oslo"}'

    scripted.say(answer)
    made = run(lambda _: [ask(output=output) for output in (Note, City, Note)])
    assert ["response_format" in body for body in scripted.requests] == [True, False, True, False]
    assert any("response_format for Note" in warning for warning in made.warnings)


CALL = {"id": "c1", "type": "function", "function": {"name": "weather", "arguments": "{}"}}
SIGNED = "c2lnbmVk"


@pytest.mark.parametrize(
    ("model", "first"),
    [
        ("openai/deepseek-reasoner", chat({"reasoning_content": SIGNED, "tool_calls": [CALL]})),
        ("openai/gemini-3-pro", chat({"tool_calls": [CALL | {"extra_content": {"google": {"thought_signature": SIGNED}}}]})),
        ("openrouter/a/b", chat({"reasoning_details": [{"type": "reasoning.encrypted", "data": SIGNED}], "tool_calls": [CALL]})),
        ("anthropic/claude-haiku-4-5", Raw({"id": "m", "type": "message", "role": "assistant", "model": "m", "stop_reason": "tool_use", "usage": {"input_tokens": 1, "output_tokens": 1}, "content": [{"type": "thinking", "thinking": "Hm.", "signature": SIGNED}, {"type": "tool_use", "id": "c1", "name": "weather", "input": {}}]})),
        ("gemini/gemini-2.5-flash", Raw({"usageMetadata": {"promptTokenCount": 1, "candidatesTokenCount": 1}, "candidates": [{"finishReason": "STOP", "content": {"role": "model", "parts": [{"functionCall": {"name": "weather", "args": {}}, "thoughtSignature": SIGNED}]}}]})),
    ],
)  # fmt: skip
def test_reasoning_goes_back_in_a_tool_loop_also_from_the_cache(scripted, model, first):
    options = {"model": model, "api_base": scripted.url, "api_key": "x", "tools": [WEATHER]}
    scripted.say(first)
    for _ in range(2):
        reply = llm.complete("Rain?", cache=True, **options)
    result = {"role": "tool", "tool_call_id": reply.tool_calls[0].id, "content": "rain"}
    llm.complete([{"role": "user", "content": "Rain?"}, reply, result], **options)
    assert len(scripted.requests) == 2
    assert SIGNED in json.dumps(scripted.requests[1])


@pytest.mark.parametrize(
    ("name", "prefix"), [("ALL_PROXY", "http://"), ("HTTP_PROXY", ""), ("http_proxy", "http://")]
)
def test_proxies(scripted, ask, monkeypatch, name, prefix):
    for other in ("http_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(other, raising=False)
        monkeypatch.delenv(other.upper(), raising=False)
    monkeypatch.setenv(name, f"{prefix}127.0.0.1:{scripted.server_port}")
    # Another loopback address at the same port, where nothing listens.
    elsewhere = f"http://127.0.0.2:{scripted.server_port}/v1"
    ask(api_base=elsewhere)
    assert scripted.paths == [f"{elsewhere}/chat/completions"]


def test_a_query_stays_at_the_end_and_a_redirect_stays_on_the_host(scripted, ask):
    scripted.say(Raw("", 307, {"Location": "/moved/chat/completions"}), "hello")
    assert ask(api_base=f"{scripted.url}/v1/?api-version=1", extra_query={"a": "b"}) == "hello"
    assert scripted.paths == ["/v1/chat/completions?api-version=1&a=b", "/moved/chat/completions"]
    scripted.say(Raw("", 307, {"Location": f"http://localhost:{scripted.server_port}/moved"}))
    with pytest.raises(llm.ModelError, match="307"):
        ask()


def test_embeddings_go_in_batches_and_keep_their_order(scripted):
    texts = [str(n) for n in range(3000)]
    scripted.vectors = {text: [int(text), 1] for text in texts}
    vectors = llm.embed(texts, model="openai/embedder", api_base=scripted.url)
    assert [vector[0] for vector in vectors] == list(range(3000))
    assert [len(body["input"]) for body in scripted.requests] == [2048, 952]


OURS = "http://127.0.0.1:1"


@pytest.mark.parametrize(
    ("named", "model", "address"),
    [
        ({"model": "hosted_vllm/small"}, "anthropic/claude-haiku-4-5", None),
        ({"model": "hosted_vllm/small"}, "openai/gpt-5", "https://api.openai.com/v1"),
        ({"model": "hosted_vllm/small"}, "openai/embedder", OURS),
        ({"model": "openai/small", "judge_model": "claude-haiku-4-5"}, "claude-haiku-4-5", None),
        ({"model": "anthropic/claude-haiku-4-5"}, "anthropic/claude-opus-4-6", OURS),
        ({"judge_model": "anthropic/claude-haiku-4-5"}, "anthropic/claude-haiku-4-5", OURS),
        ({}, "openai/gpt-5", OURS),
        ({}, "ollama/small", OURS),
        ({}, "small", OURS),
    ],
)
def test_the_api_base_setting_serves_one_provider(named, model, address):
    assert find_endpoint(Settings(Path(), api_base=OURS, **named), "judge", model).api_base == address


def test_an_api_base_that_names_no_provider_gets_no_other_providers_key(monkeypatch):
    settings = Settings(Path(), api_base=OURS)
    with pytest.raises(llm.ModelSetupError, match="ANTHROPIC_BASE_URL"):
        find_endpoint(settings, "judge", "anthropic/claude-haiku-4-5")
    monkeypatch.setenv("ANTHROPIC_BASE_URL", "http://127.0.0.1:2")
    assert find_endpoint(settings, "judge", "anthropic/claude-haiku-4-5").api_base == "http://127.0.0.1:2"


def test_keys_can_come_from_another_environment_than_the_process(scripted, monkeypatch):
    monkeypatch.delenv("ANTHROPIC_API_KEY")
    scripted.say("hello")
    with using_environment({"ANTHROPIC_API_KEY": "x", "ANTHROPIC_BASE_URL": scripted.url}):
        assert llm.complete("hi", model="claude-haiku-4-5") == "hello"


@pytest.mark.parametrize("kind", ["sync", "kept", "async"])
def test_a_stream_that_is_left_is_the_tasks_call_at_an_unknown_cost(scripted, ask, kind):
    kept = []

    def task(_):
        stream = ask(stream=True)
        if kind == "kept":
            kept.append(stream)
        return next(stream)

    async def async_task(_):
        async for piece in await llm.acomplete("hi", stream=True, **scripted.endpoint()):
            return piece
        return None

    scripted.say(Say("hello", hold=threading.Event()))
    made = run(async_task if kind == "async" else task)
    assert ([(row.role, row.calls) for row in made.usage], made.cost_usd) == ([("task", 1)], None)


def openrouter_stream(usage):
    head = {"id": "1", "object": "chat.completion.chunk", "created": 1, "model": "openai/gpt-4o"}
    chunks = [{"choices": [{"index": 0, "delta": {"content": "hello"}, "finish_reason": "stop"}]}]
    chunks += [{"choices": [], "usage": USAGE | usage}] if usage else []
    events = "".join(f"data: {json.dumps(head | chunk)}\n\n" for chunk in chunks)
    return Raw(events + "data: [DONE]\n\n", headers={"Content-Type": "text/event-stream"})


@pytest.mark.parametrize(
    ("usage", "cost"),
    [
        ({"cost": 0.001, "is_byok": True, "cost_details": {"upstream_inference_cost": 0.02}}, 0.021),
        ({"cost": 0, "is_byok": False}, 0),
        ({"cost": 0.001, "new_kind_of_tokens": 5}, None),
        (None, None),
    ],
)
def test_a_call_through_litellm_is_priced_by_the_usage_that_the_provider_sent(scripted, ask, usage, cost):
    scripted.say(openrouter_stream(usage))
    made = run(lambda _: "".join(ask(model="openrouter/openai/gpt-4o", api_key="k", stream=True)))
    assert (made.cases.passed, made.cost_usd) == (1, pytest.approx(cost))
