"""A cost is exact only when every part of the usage was understood."""

import copy
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcp_evals.calls.formats.recognising import route_of
from mcp_evals.calls.prices import model_to_price, price_of
from mcp_evals.calls.usage import CallUsage
from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.core.counted_calls import is_same_model
from mcp_evals.project.settings import Settings

SETTINGS = Settings(Path())
CHAT = {"prompt_tokens": 1000, "completion_tokens": 100}
CLAUDE = {"input_tokens": 1000, "output_tokens": 100}
RESPONSE = CLAUDE | {"input_tokens_details": {"cached_tokens": 0}}
GEMINI = {"promptTokenCount": 1000, "candidatesTokenCount": 1290}
# As each provider's server writes it.
WHOLE_REPLIES = [
    ("gpt-4o", {"service_tier": "default", "usage": CHAT | {"total_tokens": 1100, "prompt_tokens_details": {"cached_tokens": 128, "audio_tokens": 0}, "completion_tokens_details": {"reasoning_tokens": 0, "accepted_prediction_tokens": 3}}}),
    ("gpt-5", {"output": [{"type": "function_call"}], "tool_usage": {"web_search": {"num_requests": 0}}, "usage": RESPONSE | {"output_tokens_details": {"reasoning_tokens": 64}, "total_tokens": 1100}}),
    ("text-embedding-3-small", {"usage": {"prompt_tokens": 8, "total_tokens": 8}}),
    ("claude-sonnet-4-5", {"usage": CLAUDE | {"cache_creation_input_tokens": 5, "cache_creation": {"ephemeral_5m_input_tokens": 5}, "service_tier": "standard", "inference_geo": "not_available", "iterations": [CLAUDE | {"type": "message"}]}}),
    ("gemini-2.5-flash", {"usageMetadata": GEMINI | {"totalTokenCount": 2290, "trafficType": "ON_DEMAND", "promptTokensDetails": [{"modality": "TEXT", "tokenCount": 1000}]}}),
    ("amazon.nova-pro-v1:0", {"usage": {"inputTokens": 30, "outputTokens": 20, "totalTokens": 50, "serverToolUsage": {}}}),
    ("groq/llama-3.3-70b-versatile", {"service_tier": "on_demand", "usage": CHAT | {"queue_time": 0.1, "total_time": 0.2}}),
    ("deepseek-chat", {"usage": CHAT | {"prompt_cache_hit_tokens": 64, "prompt_cache_miss_tokens": 936}}),
    ("acme/new", {"usage": CHAT | {"cost": 0.25, "is_byok": False, "cost_details": {"upstream_inference_cost": 0.25}}}),
]  # fmt: skip


def objects_in(value):
    if isinstance(value, dict):
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from objects_in(item)


@given(
    st.sampled_from(WHOLE_REPLIES),
    st.text("abcxyz", min_size=1, max_size=5).map("new_{}".format),
    st.integers(1, 10**6) | st.just("premium") | st.just({"requests": 2}) | st.just([{"seconds": 0.5}]),
    st.data(),
)
def test_an_unknown_field_anywhere_in_the_usage_makes_the_cost_at_least(reply, name, value, data):
    model, body = copy.deepcopy(reply)
    before = price_of(model, read_usage(body), SETTINGS)
    data.draw(st.sampled_from(list(objects_in(body.get("usage") or body["usageMetadata"]))))[name] = value
    after = price_of(model, read_usage(body), SETTINGS)
    assert (before.unknown, after.usd) == ((), before.usd)
    assert name in after.unknown[0]


def step(kind, **more):
    return {"type": kind, "input_tokens": 100_000, "output_tokens": 1000, **more}


@pytest.mark.parametrize(
    ("model", "body", "usd", "unknown"),
    [
        ("claude-haiku-4-5", {"usage": CLAUDE | {"iterations": [step("compaction"), CLAUDE | {"type": "message"}]}}, 0.1065, None),
        ("claude-haiku-4-5", {"usage": CLAUDE | {"iterations": [step("advisor_message", model="claude-opus-4-6")]}}, 0.5265, None),
        ("claude-haiku-4-5", {"usage": CLAUDE | {"iterations": [step("advisor_message", model="wise-1")]}}, 0.0015, "wise-1"),
        ("claude-haiku-4-5", {"usage": CLAUDE | {"iterations": [step("fallback_message")]}}, 0.0015, "iterations"),
        ("claude-opus-4-6", {"usage": CLAUDE | {"inference_geo": "us"}}, 0.00825, None),
        ("claude-opus-4-6", {"usage": CLAUDE | {"inference_geo": "moon"}}, 0.0075, "moon"),
        ("claude-haiku-4-5", {"usage": CLAUDE | {"service_tier": "priority"}}, 0.0015, "priority"),
        ("claude-haiku-4-5", {"usage": CLAUDE, "container": {"id": "c"}}, 0.0015, "container"),
        ("gemini-2.5-flash-image", {"usageMetadata": GEMINI | {"candidatesTokensDetails": [{"modality": "IMAGE", "tokenCount": 1290}]}}, 0.039, None),
        ("gemini-2.5-flash", {"usageMetadata": GEMINI, "candidates": [{"groundingMetadata": {"webSearchQueries": ["q"]}}]}, 0.003525, "grounding"),
        ("gemini-2.5-flash", {"usageMetadata": GEMINI | {"totalTokenCount": 9000}}, 0.003525, "totalTokenCount"),
        ("gpt-4o", {"usage": RESPONSE, "output": [{"type": "image_generation_call"}]}, 0.0035, "image_generation_call"),
        ("gpt-4o", {"usage": RESPONSE, "output": [{"type": "file_search_call"}]}, 0.0035, "file_search_call"),
        ("gpt-4o", {"usage": RESPONSE, "output": [{"type": "web_search_call"}]}, 0.0035, "searches"),
        ("gpt-4o-search-preview", {"usage": CHAT}, 0.0035, "searches"),
        ("acme/new", {"usage": CHAT | {"cost": 0.00225, "is_byok": True, "cost_details": {"upstream_inference_cost": 0.045}}}, 0.04725, None),
        ("acme/new", {"usage": CHAT | {"cost": 0.00225, "is_byok": True}}, 0.00225, "is_byok"),
        # The last two have a price in the settings.
        ("claude-sonnet-4-5", {"usage": {"input_tokens": 0, "cache_creation": {"ephemeral_1h_input_tokens": 10**6}, "server_tool_use": {"web_search_requests": 3}}}, 2.03, None),
        ("mine", {"usage": CLAUDE | {"server_tool_use": {"web_search_requests": 3}}}, 0.0012, "searches"),
    ],
)  # fmt: skip
def test_each_part_is_priced_or_named(model, body, usd, unknown):
    prices = {name: {"input": 1, "output": 2} for name in ("claude-sonnet-4-5", "mine")}
    usage = read_usage(body)
    price = price_of(model, usage, Settings(Path(), prices=prices))
    assert price.usd == pytest.approx(usd)
    assert unknown in price.unknown[0] if unknown else price.unknown == ()
    assert CallUsage.from_json(usage.to_json()) == usage


@pytest.mark.parametrize(
    ("asked", "answered", "priced_as"),
    [
        ("gpt-4o-mini", "gpt-4o-2024-11-20", "gpt-4o-2024-11-20"),
        ("gpt-4", "gpt-4o", "gpt-4o"),
        ("gpt-4o", "gpt-4o-2024-05-13", "gpt-4o-2024-05-13"),
        ("gpt-4o", "gpt-4o-2024-08-06", "gpt-4o"),
        ("gpt-4o", "gpt-77", "gpt-77"),
        ("production", "gpt-4o", "gpt-4o"),
        ("mine", "gpt-4o", "mine"),
        ("gpt-4o-mini", "smollm2.gguf", "gpt-4o-mini"),
        ("us.anthropic.claude-haiku-4-5-20251001-v1:0", "claude-haiku-4-5-20251001", "us.anthropic.claude-haiku-4-5-20251001-v1:0"),
    ],
)  # fmt: skip
def test_the_reply_says_which_model_is_paid_for(asked, answered, priced_as):
    assert model_to_price(asked, answered, Settings(Path(), prices={"mine": {"input": 1}}), None) == priced_as


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("gpt-4o", "openai/gpt-4o-2024-08-06", True),
        ("claude-3-5-haiku-latest", "us.anthropic.claude-3-5-haiku-20241022-v1:0", True),
        ("gpt-4o", "gpt-4o-mini", False),
        ("gpt-4.1", "gpt-5.1", False),
        ("deepseek-v3", "deepseek-v4", False),
    ],
)
def test_names_of_one_model(one, other, is_same):
    assert is_same_model(one, other) == is_same


@pytest.mark.parametrize(
    ("path", "raw", "text", "tokens"),
    [
        ("/api/chat", b'{"message": {"content": "hi"}, "done": true, "prompt_eval_count": 7, "eval_count": 2}', "hi", 9),
        ("/api/generate", b'{"response": "h", "done": false}\n{"response": "i", "done": true, "eval_count": 2}\n', "hi", 2),
        ("/api/chat", b'{"message": {"content": "h"}, "done": false}\n{"message": {"content": "i"}, "done": false}\n', "hi", None),
        ("/api/embed", b'{"embeddings": [[1]], "prompt_eval_count": 7}', "", 7),
        ("/api/chat", b'{"answer": "of an application"}', "", None),
    ],
)  # fmt: skip
def test_ollama_s_own_api(path, raw, text, tokens):
    reply = route_of(path).wire.read_bytes(raw)
    assert (reply.text, reply.tokens and reply.tokens.prompt + reply.tokens.output) == (text, tokens)
