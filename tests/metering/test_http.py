"""What each HTTP library's caller gets while it is metered, and what is counted."""

import asyncio
import json
import sys
import threading
import urllib.request

import aiohttp
import httpx
import httpx2
import pytest
import requests
import urllib3

from mcp_evals import EvalsError, estimate_cost
from tests.support.scripted import NUMBERED, Fail, Raw, Say
from tests.support.wires import TOKENS

CHAT = "/v1/chat/completions"


def ask(text="q", **more):
    return {"model": "gpt-4o-mini", "messages": [{"role": "user", "content": text}], **more}


def with_httpx(library):
    def post(url, body, first_only=False):
        with library.Client(verify=False) as client, client.stream("POST", url, json=body) as reply:
            return reply.status_code, next(reply.iter_bytes()) if first_only else reply.read()

    return post


def with_httpx_async(url, body, first_only=False):
    async def post():
        async with httpx2.AsyncClient(verify=False) as client, client.stream("POST", url, json=body) as reply:
            return reply.status_code, await (anext(reply.aiter_bytes()) if first_only else reply.aread())

    return asyncio.run(post())


def with_aiohttp(url, body, first_only=False):
    async def post():
        async with aiohttp.ClientSession() as session, session.post(url, json=body) as reply:
            return reply.status, await (reply.content.readany() if first_only else reply.read())

    return asyncio.run(post())


def with_requests(url, body, first_only=False):
    with requests.post(url, json=body, stream=True) as reply:
        return reply.status_code, next(reply.iter_content(4096)) if first_only else reply.content


def with_urllib3(url, body, first_only=False):
    reply = urllib3.PoolManager(retries=False).request("POST", url, json=body, preload_content=not first_only)
    return reply.status, next(reply.stream()) if first_only else reply.data


LIBRARIES = {
    "httpx": with_httpx(httpx),
    "httpx2": with_httpx(httpx2),
    "httpx2 async": with_httpx_async,
    "aiohttp": with_aiohttp,
    "requests": with_requests,
    "urllib3": with_urllib3,
}
every_library = pytest.mark.parametrize("post", LIBRARIES.values(), ids=LIBRARIES)


def outcome(post, *arguments, **options):
    try:
        status, body = post(*arguments, **options)
    except Exception as error:
        return type(error).__name__
    return [status, body.decode()]


@every_library
def test_the_caller_gets_the_same_bytes_and_errors_and_only_whole_replies_are_replayed(
    evaluate, providers, post
):
    turns = {
        "plain": Say("héllo"),
        "gzipped": Say("hello", gzipped=True),
        "stream": Say('a, "usage": null'),
        "stream gzipped": Say("hello", gzipped=True),
        "refused": Fail(500),
        "stream refused": Fail(400),
        "error in a 200": Raw('{"choices": [{"error": {"message": "x"}, "finish_reason": "error"}]}'),
        "stream that breaks": Say("hello", breaks_off=True),
    }
    providers.say(lambda body: turns[body["messages"][0]["content"]])

    def task(name):
        return outcome(post, providers.url + CHAT, ask(name, stream="stream" in name))

    unmetered = {name: task(name) for name in turns}
    for requests_so_far in (16, 20):
        run, trials = evaluate(task, turns, replay=True)
        assert {name: trial.output for name, trial in trials.items()} == unmetered
        assert len(providers.requests) == requests_so_far
        assert run.tokens + run.cached_calls * TOKENS == 4 * TOKENS
        assert run.cost_usd is None, "what the broken stream cost is unknown"
    assert trials["refused"].spans[0]["error"] == "HTTP 500: refused"


@every_library
def test_a_stream_arrives_as_it_is_sent_and_one_left_early_is_the_task_s(evaluate, providers, post):
    rest = threading.Event()
    providers.say(Say("hello", hold=rest))
    run, trials = evaluate(
        lambda text: outcome(post, providers.url + CHAT, ask(stream=True), first_only=True),
        max_cost=1,
        replay=True,
    )
    rest.set()
    assert '"content": "he"' in trials["q"].output[1]
    assert [(row.role, row.calls) for row in run.usage] == [("task", 1)]
    assert (run.status, run.cost_usd) == ("completed", None)


@pytest.mark.parametrize("is_async", [False, True])
def test_a_stream_dropped_just_before_its_usage_still_has_its_cost(
    evaluate, providers, monkeypatch, is_async
):
    monkeypatch.setattr("mcp_evals.metering.bodies.READ_ON_S", 30)
    kept_open = []

    def task(text):
        client = httpx.Client(verify=False)
        reply = client.send(
            client.build_request("POST", providers.url + CHAT, json=ask(stream=True)), stream=True
        )
        kept_open.append(reply.iter_lines())
        return next(kept_open[0])

    async def async_task(text):
        client = httpx.AsyncClient(verify=False)
        request = client.build_request("POST", providers.url + CHAT, json=ask(stream=True))
        kept_open.append((await client.send(request, stream=True)).aiter_lines())
        return await anext(kept_open[0])

    run, _ = evaluate(async_task if is_async else task, scorers=[lambda trace: trace.tokens == TOKENS])
    assert (run.cases.passed, [(row.role, row.output_tokens) for row in run.usage]) == (1, [("task", 100)])


@every_library
def test_a_server_that_refuses_to_report_usage_gets_the_request_as_it_was(evaluate, providers, post):
    refusal = Raw('{"detail": "extra field: stream_options"}', 422)
    providers.say(lambda body: refusal if "stream_options" in body else Say("hello"))
    run, trials = evaluate(lambda n: post(providers.url + CHAT, ask(stream=True))[0], [1, 2], concurrency=1)
    assert [trial.output for trial in trials.values()] == [200, 200]
    assert (len(providers.requests), run.usage[0].calls, run.cost_usd) == (3, 2, None)


@every_library
def test_the_cap_stops_a_task_that_loops_and_swallows_errors(evaluate, providers, post):
    def task(text):
        return [outcome(post, providers.url + CHAT, ask()) for _ in range(10)]

    run, trials = evaluate(task, max_cost=0.0005)
    assert (len(providers.requests), run.cost_usd, trials) == (3, pytest.approx(0.00063), {})
    assert "budget" in run.message


@every_library
def test_other_traffic_is_neither_recorded_nor_replayed(evaluate, providers, post):
    def task(text):
        post(providers.url + CHAT, ask())
        return outcome(post, providers.url + "/orders/search", {"query": "private"})

    for requests_so_far in (2, 3):
        run, trials = evaluate(task, replay=True)
        assert (len(providers.requests), run.usage[0].calls + run.cached_calls) == (requests_so_far, 1)
        assert not any(word in str(trials["q"].spans) for word in ("private", "orders"))
        assert run.cost_usd is not None


def test_a_fault_of_ours_never_fails_the_call(evaluate, providers, monkeypatch):
    for broken in ("call.MeteredCall.begin", "watched_call.WatchedCall.describe"):
        with monkeypatch.context() as patching:
            patching.setattr(f"mcp_evals.metering.{broken}", lambda *_: 1 / 0)
            run, trials = evaluate(lambda text: with_requests(providers.url + CHAT, ask())[0])
        assert (trials["q"].output, run.cost_usd) == (200, None)
        assert "could not be metered" in run.warnings[0]


def test_hooks_are_gone_after_a_run_and_a_setting_turns_them_off(evaluate, providers, project):
    def patched():
        clients = (
            httpx.Client._transport_for_url,
            aiohttp.ClientSession._request,
            urllib3.HTTPConnectionPool.urlopen,
        )
        return [*map(id, clients)]

    before = (patched(), threading.Thread.start, sys.meta_path.copy())
    _, trials = evaluate(lambda text: patched())
    assert not set(trials["q"].output) & set(before[0])
    assert (patched(), threading.Thread.start, sys.meta_path) == before

    with pytest.raises(EvalsError):
        evaluate(str, cases=["absent"])
    assert (patched(), threading.Thread.start, sys.meta_path) == before

    project.write("mcp-evals.toml", "metering = false")
    run, trials = evaluate(lambda text: with_requests(providers.url + CHAT, ask()) and patched())
    assert (trials["q"].output, run.tokens, run.cost_usd) == (before[0], 0, None)


@pytest.mark.parametrize("way", ["program", "urllib", "own backend", "unread api", "nothing"])
def test_what_was_not_seen_is_unknown_and_a_cap_says_so(evaluate, providers, way):
    import subprocess

    ways = {
        "program": lambda: subprocess.run([sys.executable, "-S", "-c", ""]),
        "urllib": lambda: urllib.request.urlopen(providers.url + CHAT, json.dumps(ask()).encode()).read(),
        "own backend": lambda: with_requests(providers.url + "/answer", {}),
        "unread api": lambda: [with_requests(providers.url + path, ask()) for path in ("/v2/chat", CHAT)],
        "nothing": lambda: True,
    }
    run, _ = evaluate(lambda text: bool(ways[way]()), max_cost=1)
    assert (run.status, run.cost_usd) == ("completed", 0 if way == "nothing" else None)
    (warning,) = run.warnings
    assert "budget" in warning and "record_usage" in warning


def test_an_application_served_in_process_has_its_own_calls_metered(evaluate, providers):
    def application(environ, start_response):
        start_response("200 OK", [])
        return [with_requests(providers.url + CHAT, ask("inner"))[1]]

    client = httpx.Client(transport=httpx.WSGITransport(application))
    run, trials = evaluate(lambda text: client.post("http://app" + CHAT, json=ask("outer")).status_code)
    assert (run.tokens, trials["q"].spans[0]["input"][0]["content"]) == (TOKENS, "inner")


def test_a_mock_transport_is_metered(evaluate):
    reply = {
        "choices": [{"message": {"content": "hi"}}],
        "usage": {"prompt_tokens": 5, "completion_tokens": 2},
    }
    client = httpx.Client(transport=httpx.MockTransport(lambda request: httpx.Response(200, json=reply)))
    run, trials = evaluate(lambda text: client.post("http://model" + CHAT, json=ask()).json())
    assert (run.tokens, trials["q"].output) == (7, reply)


def test_a_call_costs_what_its_host_charges_also_when_replayed(evaluate):
    usage = {"prompt_tokens": 1000, "completion_tokens": 100}
    reply = {"choices": [{"message": {"content": "hi"}}], "usage": usage}
    # This transport opens no connection, so a host is only a name.
    client = httpx.Client(transport=httpx.MockTransport(lambda request: httpx.Response(200, json=reply)))
    model, costs = "openai/gpt-oss-120b", {}

    def task(host):
        return client.post(f"https://{host}{CHAT}", json=ask(model=model)).status_code

    def cost(input, trace):
        costs[input] = trace.cost_usd
        return True

    prices = {
        "api.groq.com": estimate_cost(f"groq/{model}", 1000, 100),
        "api.together.xyz": estimate_cost(f"together_ai/{model}", 1000, 100),
    }
    for paid in (sum(prices.values()), 0):
        run, _ = evaluate(task, prices, scorers=[cost], replay=True)
        assert (run.cost_usd, costs) == (pytest.approx(paid), pytest.approx(prices))
    assert evaluate(task, ["127.0.0.1"])[0].cost_usd is None


def test_a_wait_after_a_429_is_not_the_task_s_time(evaluate, providers):
    providers.say(Fail(429, headers={"Retry-After": "60"}), NUMBERED)

    def task(text):
        from mcp_evals.core.context import current_trial

        with_requests(providers.url + CHAT, ask())
        clock = current_trial().elapsed()
        threading.Event().wait(0.05)
        stood_still = current_trial().elapsed() == pytest.approx(clock, abs=1e-6)
        with_requests(providers.url + CHAT, ask())
        return stood_still

    _, trials = evaluate(task, replay=True)
    assert trials["q"].output is True
    # The retry took the refused call's place in the cache.
    run, _ = evaluate(lambda text: with_requests(providers.url + CHAT, ask())[0], replay_only=True)
    assert (run.cases.passed, len(providers.requests)) == (1, 2)
