"""Usage as each provider reports it, and what it costs."""

import subprocess
import sys
from pathlib import Path

import genai_prices
import pytest

from mcp_evals import Case, Eval, estimate_cost, llm, run
from mcp_evals.calls.prices import cost_of
from mcp_evals.calls.usage import Tokens
from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.project.settings import Settings

SETTINGS = Settings(Path())
THOUSAND_EACH = {"prompt_tokens": 1000, "completion_tokens": 1000}


@pytest.mark.parametrize(
    ("provider", "flavor", "model", "body"),
    [
        ("openai", "chat", "gpt-5-mini", {"usage": {**THOUSAND_EACH, "total_tokens": 2000, "prompt_tokens_details": {"cached_tokens": 300}, "completion_tokens_details": {"reasoning_tokens": 700}}}),
        ("openai", "responses", "gpt-5", {"usage": {"input_tokens": 900, "output_tokens": 80, "input_tokens_details": {"cached_tokens": 512}, "output_tokens_details": {"reasoning_tokens": 64}}}),
        ("openai", "embeddings", "text-embedding-3-small", {"usage": {"prompt_tokens": 8, "total_tokens": 8}}),
        ("anthropic", "default", "claude-sonnet-4-5", {"usage": {"input_tokens": 5, "output_tokens": 70, "cache_read_input_tokens": 900, "cache_creation_input_tokens": 400, "cache_creation": {"ephemeral_1h_input_tokens": 300, "ephemeral_5m_input_tokens": 100}, "server_tool_use": {"web_search_requests": 2}}}),
        ("openai", "chat", "gpt-5.4", {"usage": {"prompt_tokens": 300_000, "completion_tokens": 70}}),
        ("google", "default", "gemini-2.5-flash", {"usageMetadata": {"promptTokenCount": 900, "cachedContentTokenCount": 200, "candidatesTokenCount": 40, "thoughtsTokenCount": 500}}),
        ("aws", "default", "amazon.nova-pro-v1:0", {"usage": {"inputTokens": 30, "outputTokens": 20, "cacheReadInputTokens": 100}}),
        ("x-ai", "chat", "grok-4-0709", {"usage": {"prompt_tokens": 10, "completion_tokens": 200, "total_tokens": 310, "completion_tokens_details": {"reasoning_tokens": 100}}}),
    ],
)  # fmt: skip
def test_usage_and_cost_agree_with_genai_prices(provider, flavor, model, body):
    theirs = genai_prices.extract_usage(body, provider_id=provider, api_flavor=flavor).usage
    ours = read_usage(body)
    assert (ours.tokens.prompt, ours.tokens.output) == (theirs.input_tokens, theirs.output_tokens)
    price = genai_prices.calc_price(theirs, model, provider_id=provider).total_price
    assert cost_of(model, ours, SETTINGS) == pytest.approx(float(price))


@pytest.mark.parametrize(
    ("model", "body", "dollars"),
    [
        ("claude-sonnet-4-5", {"usage": {"input_tokens": 0, "cache_creation_input_tokens": 100_000, "cache_creation": {"ephemeral_1h_input_tokens": 100_000}}}, 0.6),
        ("anthropic/claude-sonnet-4-5", {"usage": {"prompt_tokens": 100_000, "cache_creation_input_tokens": 100_000, "prompt_tokens_details": {"cache_creation_token_details": {"ephemeral_1h_input_tokens": 100_000}}}}, 0.6),
        ("gpt-5-mini", {"usage": THOUSAND_EACH, "service_tier": "default"}, 0.00225),
        ("gpt-5-mini", {"usage": THOUSAND_EACH, "service_tier": "flex"}, 0.001125),
        ("openai/gpt-5-mini", {"usage": THOUSAND_EACH, "service_tier": "priority"}, 0.00405),
        ("gpt-5-mini", {"usage": {**THOUSAND_EACH, "total_tokens": 3000}}, 0.00425),
        ("ft:gpt-4o-mini-2024-07-18:acme::9x7", {"usage": THOUSAND_EACH}, 0.0015),
        ("openai/ft:gpt-4o-mini-2024-07-18:acme:triage:9x7", {"usage": THOUSAND_EACH}, 0.0015),
        ("bedrock/converse/amazon.nova-pro-v1:0", {"usage": THOUSAND_EACH}, 0.004),
        ("arn:aws:bedrock:us-east-1::foundation-model/amazon.nova-pro-v1:0", {"usage": THOUSAND_EACH}, 0.004),
        ("openai/responses/gpt-5-mini", {"usage": THOUSAND_EACH}, 0.00225),
        ("models/gemini-2.5-flash", {"usage": THOUSAND_EACH}, 0.0028),
        ("gemini-2.5-flash", {"usageMetadata": {"promptTokenCount": 1000, "promptTokensDetails": [{"modality": "AUDIO", "tokenCount": 100}]}}, 0.00037),
        ("claude-3-5-haiku-latest", {"usage": THOUSAND_EACH}, 0.0048),
        ("openrouter/acme/new", {"usage": {**THOUSAND_EACH, "cost": 0.25}}, 0.25),
        ("hosted_vllm/gpt-4o-mini", {"usage": THOUSAND_EACH}, None),
        ("llama-3.3-70b", {"usage": THOUSAND_EACH}, None),
        ("search_context_cost_per_query", {"usage": THOUSAND_EACH}, None),
    ],
)  # fmt: skip
def test_tiers_and_names(model, body, dollars):
    assert cost_of(model, read_usage(body), SETTINGS) == pytest.approx(dollars)


def test_the_host_tells_who_bills():
    at_groq = cost_of("openai/gpt-oss-120b", Tokens(1000, 1000), SETTINGS, host="api.groq.com")
    assert at_groq == cost_of("groq/openai/gpt-oss-120b", Tokens(1000, 1000), SETTINGS) > 0
    assert cost_of("openai/gpt-oss-120b", Tokens(1000, 1000), SETTINGS, host="127.0.0.1") is None


def test_our_own_call_costs_what_its_host_charges(project, scripted, monkeypatch):
    monkeypatch.setitem(sys.modules[cost_of.__module__]._PROVIDER_AT, "127.0.0.1", "groq")
    scripted.say("hello")
    endpoint = {"model": "llama-3.3-70b-versatile", "api_base": f"{scripted.url}/v1"}
    definition = Eval(
        "e", data=[Case("hi")], task=lambda text: llm.complete(text, **endpoint), scorers=[lambda: True]
    )
    made = run(definition, max_cost=1)
    assert made.cost_usd == estimate_cost("groq/llama-3.3-70b-versatile", 1000, 100) > 0


@pytest.mark.parametrize("model", ["gpt-4o", "openai/gpt-4o", "gpt-4o-2024-08-06"])
def test_the_setting_comes_before_list_prices(model):
    settings = Settings(Path(), prices={"openai/gpt-4o": {"input": 1, "output": 2}})
    assert cost_of(model, Tokens(1_000_000, 1_000_000, 1_000_000), settings) == pytest.approx(4)


@pytest.mark.parametrize(
    "usage", [None, [], {}, {"prompt_tokens": "7"}, {"input_tokens": -1}, {"inputTokens": None}]
)
def test_usage_that_cannot_be_read_is_unknown(usage):
    assert read_usage({"usage": usage}) is None


def test_prices_need_no_network_and_a_listed_model_no_library():
    code = """
import sys
from mcp_evals import estimate_cost
sys.addaudithook(lambda event, _: event in ("socket.connect", "socket.getaddrinfo") and print(event))
print(estimate_cost("gpt-4o", 1) > 0, estimate_cost("my-model", 1), {"genai_prices", "litellm"} & set(sys.modules))
print(estimate_cost("claude-3-5-haiku-latest", 1) > 0, "genai_prices" in sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed == "True None set()\nTrue True\n"
