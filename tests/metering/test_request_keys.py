"""What makes two requests the same one, and what is never kept of them."""

import copy
import json
import re
from urllib.parse import urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcp_evals.calls.formats.recognising import CHAT
from mcp_evals.calls.request_keys import kept_elsewhere, request_key
from mcp_evals.metering.differences import difference_between
from mcp_evals.metering.request import ModelRequest

URL = "https://model.example/v1/responses?api-version=1&key=first"
HEADERS = {
    "authorization": "Bearer first",
    "x-api-key": "first",
    "user-agent": "OpenAI/Python 3",
    "x-stainless-retry-count": "0",
    "traceparent": "00-1-1-01",
    "x-amz-date": "20260101T000000Z",
    "anthropic-beta": "one",
    "x-amzn-bedrock-guardrailidentifier": "rail",
    "x-portkey-provider": "openai",
    "x-session-id": "7",
}
BODY = {
    "model": "gpt-4o-mini",
    "max_tokens": 9,
    "prompt_cache_key": "shop",
    "messages": [{"role": "user", "content": "hi"}, {"role": "user", "content": [{"password": "said"}]}],
    "tools": [
        {"type": "mcp", "server_url": "https://tools.example", "authorization": "first", "headers": {"X-Api-Key": "first", "X-Tenant": "a"}},
        {"type": "file_search", "filters": {"key": "region", "value": "eu"}},
        {"name": "log_in", "parameters": {"properties": {"token": {"type": "string"}, "user": {"enum": ["a", "b"]}}}},
    ],
    "data_sources": [{"parameters": {"index_name": "faq", "authentication": {"type": "api_key", "key": "first"}}}],
}  # fmt: skip
HEADERS_ON_THE_LIST = {"authorization", "x-api-key", "user-agent", "x-stainless-retry-count", "traceparent", "x-amz-date"}  # fmt: skip
VALUES_ON_THE_LIST = {
    ("tools", 0, "authorization"),
    ("tools", 0, "headers", "X-Api-Key"),
    ("data_sources", 0, "parameters", "authentication", "key"),
}


def outline(url=URL, headers=HEADERS, body=BODY):
    return ModelRequest(urlsplit(url), headers, json.dumps(body).encode(), body, CHAT, None).outline


def key(patterns=(), **parts):
    return request_key(outline(**parts), patterns)


def places(value, place=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for name, item in items:
        yield (*place, name)
        yield from places(item, (*place, name))


words = st.text("abcdefgh", min_size=1, max_size=6)


@settings(max_examples=400)
@given(st.sampled_from(list(places(BODY))), st.sampled_from(["change", "remove", "add", "reorder"]), words)
def test_any_change_to_the_body_is_a_miss_unless_it_is_to_a_credential(place, how, word):
    parent = body = copy.deepcopy(BODY)
    for name in place[:-1]:
        parent = parent[name]
    value, is_on_the_list = parent[place[-1]], False
    if how == "remove":
        del parent[place[-1]]
    elif how == "add" and isinstance(parent, dict):
        parent[f"new_{word}"] = word
    elif how == "reorder" and isinstance(value, dict | list) and len(value) > 1:
        parent[place[-1]] = dict(reversed(value.items())) if isinstance(value, dict) else value[::-1]
    else:
        parent[place[-1]], is_on_the_list = f"other {word}", place in VALUES_ON_THE_LIST
    assert (key(body=body) == key()) == is_on_the_list
    assert (difference_between(outline(), outline(body=body), ()) is None) == is_on_the_list


@given(st.sampled_from(list(HEADERS)) | words.map("x-{}".format), st.none() | words)
def test_any_change_to_a_header_is_a_miss_unless_it_is_on_the_list(name, value):
    headers = {one: given for one, given in (HEADERS | {name: value and f"new{value}"}).items() if given}
    assert (key(headers=headers) == key()) == (name in HEADERS_ON_THE_LIST or headers == HEADERS)


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("https:", "http:", False),
        ("model.example", "other.example", False),
        ("/v1/", "/v2/", False),
        ("version=1", "version=2", False),
        ("version=1", "version=1&debug", False),
        ("key=first", "key=second", True),
        ("//model", "//me:password@model", True),
    ],
)
def test_a_change_to_the_address(old, new, is_same):
    assert (key(url=URL.replace(old, new)) == key()) == is_same


@pytest.mark.parametrize(
    "request_with",
    [
        lambda n: {"body": {"messages": [f"Read https://news.example/sk-telecom-202{n}-data-breach-fine"]}},
        lambda n: {"body": {"messages": [f"Is Bearer example_token_number_{n} valid?"]}},
        lambda n: {"body": {"prompt_key": f"support-v{n}"}},
        lambda n: {"body": {"prompt_variables": {"token": f"BTC{n}"}}},
        lambda n: {"headers": {"x-portkey-virtual-key": f"azure-prod-{n}"}},
    ],
)
def test_what_only_looks_like_a_credential_counts(request_with):
    assert key(**request_with(1)) != key(**request_with(2))


def test_results_that_go_to_other_calls_are_another_request():
    def body(*ids):
        results = [
            {"type": "function_call_output", "call_id": one * 12, "output": n} for n, one in enumerate(ids)
        ]
        return {"previous_response_id": "resp_1", "input": results}

    assert key(body=body("a", "b")) != key(body=body("b", "a"))


def test_no_credential_is_left_in_what_is_stored_and_hashed():
    assert "first" not in json.dumps(outline())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2026-01-05T10:11:12.123456+00:00", "2026-01-06T09:00:01.000001+00:00"),
        ("2026-01-05", "2026-01-06"),
        ("Monday, January 5, 2026 at 9:15 AM", "Tuesday, January 6, 2026 at 10:15 PM"),
        ("1767225600.25", "1767225999.5"),
        ("0b9e3a52-6f0e-4c0e-9a53-2f1f6f2f7a10", "77c1d0aa-1b2c-4d3e-8f90-a1b2c3d4e5f6"),
    ],
)
def test_the_line_to_paste_makes_a_hit_and_hides_no_edit(old, new):
    import tomllib

    def body(moment, rule=f"The deadline is {old}."):
        return {"messages": [{"role": "system", "content": f"{rule} Now: {moment}"}]}

    line = difference_between(outline(body=body(old)), outline(body=body(new)), ["mine"]).ignoring
    patterns = tomllib.loads(line)["replay_ignore"]
    assert patterns[0] == "mine"
    assert (
        key(patterns, body=body(old))
        == key(patterns, body=body(new))
        != key(patterns, body=body(new, f"The deadline is {new}."))
    )
    assert difference_between(outline(body=body(old)), outline(body=body(new, "Go on.")), ()).ignoring is None


def test_a_pattern_can_name_a_header_or_a_field():
    changed = {"headers": HEADERS | {"x-session-id": "8"}, "body": BODY | {"metadata": {"trace": "b"}}}
    patterns = ["X-Session-Id", re.escape("metadata.trace")]
    assert key(patterns, **changed) == key(patterns, body=BODY | {"metadata": {"trace": "a"}})


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ({"tools": [{"type": "file_search", "vector_store_ids": ["vs_1"]}]}, ["a store of documents"]),
        ({"prompt": {"id": "pmpt_1"}, "mcp_servers": [{}]}, ["a remote MCP server", "a stored prompt"]),
        ({"prompt": {"id": "pmpt_1", "version": "2"}}, []),
        ({"tools": [{"parameters": {"properties": {"server_url": {"type": "string"}}}}]}, []),
    ],
)
def test_what_replay_cannot_see(body, named):
    assert kept_elsewhere(outline(headers={}, body=body)) == named
