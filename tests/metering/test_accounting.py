"""No call is free because it was not understood, and none escapes the budget by being under way."""

import asyncio
import functools
import json
import subprocess
import sys
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import httpcore
import httpx
import pytest
import requests

import mcp_evals
from mcp_evals import llm, record_usage
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.runs import run_text
from tests.support.scripted import Raw, Say

CHAT, ONE_CALL = "/v1/chat/completions", 0.00021
ASK = {"model": "gpt-4o-mini", "messages": [{"role": "user", "content": "q"}]}


@pytest.fixture
def post(providers):
    return lambda path=CHAT, body=ASK, **more: (
        requests.post(providers.url + path, json=body, **more).status_code
    )


@pytest.mark.parametrize(
    ("path", "body", "headers"),
    [
        ("/v1beta/interactions", {"model": "gemini-2.5-flash", "input": "q"}, {}),
        ("/retrieveAndGenerate", {"input": {"text": "q"}}, {}),
        ("/v1/messages/batches", {"requests": []}, {}),
        ("/agents/a/text", {}, {"Authorization": "AWS4-HMAC-SHA256 Credential=id/1/eu/bedrock/aws4_request"}),
        ("/v9/not-yet-invented", {}, {"User-Agent": "OpenAI/Python 9"}),
        ("/generate", {"inputs": "q", "max_new_tokens": 5}, {}),
        ("/v1/responses", {"model": "gpt-4o-mini", "input": "q", "background": True}, {}),
    ],
)
def test_a_call_that_cannot_be_read_is_named_and_never_sent_under_replay_only(
    evaluate, providers, post, path, body, headers
):
    def task(text):
        return [post(), post(path, body, headers=headers)]

    run, _ = evaluate(task, replay=True)
    assert (run.cost_usd, run.least_cost_usd) == (None, pytest.approx(ONE_CALL))
    text = run_text(run, SHELL)
    assert "at least $0.00021" in text and f"Cost unknown for: calls to 127.0.0.1{path}." in text
    run, _ = evaluate(task, replay_only=True)
    assert (run.cases.errored, len(providers.requests)) == (1, 2)


@pytest.mark.parametrize("client", ["urllib", "httpcore"])
def test_so_is_one_through_a_client_that_has_no_hook(evaluate, providers, post, client):
    send = {
        "urllib": urllib.request.urlopen,
        "httpcore": lambda url, body: httpcore.request("POST", url, content=body),
    }
    run, _ = evaluate(
        lambda text: [post(), send[client](providers.url + CHAT, json.dumps(ASK).encode()).status]
    )
    assert (run.cost_usd, run.least_cost_usd) == (None, pytest.approx(ONE_CALL))
    assert "an HTTP client that is not watched" in run.unknown_costs[0]


def test_an_embedding_beside_such_a_call_does_not_show_that_no_tool_was_called(evaluate, post):
    def task(text):
        post("/v1/embeddings", {"model": "text-embedding-3-small", "input": text})
        return str(post("/v1beta/interactions"))

    assert evaluate(task, scorers=[mcp_evals.scorers.forbidden_tools("refund")])[0].cases.errored == 1


def test_so_is_one_of_a_scorer_or_at_import(evaluate, providers, project, post):
    run, _ = evaluate(lambda text: post(), scorers=[lambda: post("/v1/images/generations") == 200])
    assert (run.cost_usd, run.unknown_costs) == (None, ["calls to 127.0.0.1/v1/images/generations"])
    project.write_eval(f"""
        import urllib3
        urllib3.request("POST", "{providers.url}/v2/embed", json={{}})
        Eval("e", data=[Case(1, 1)], task=int, scorers=[scorers.exact_match()])
    """)
    assert project.run()["unknown_costs"] == ["calls to 127.0.0.1/v2/embed"]


@pytest.mark.parametrize(
    ("way", "cost"),
    [
        ("count", ONE_CALL),
        ("git", ONE_CALL),
        ("python", None),
        ("python, reported", ONE_CALL + 1),
        ("unread, reported", ONE_CALL + 1),
        ("another model, reported", ONE_CALL + 0.0035),
        ("a shorter reply, reported", 2 * ONE_CALL - 0.00003),
        ("the same, reported", ONE_CALL),
    ],
)
@pytest.mark.quick
def test_what_happens_beside_a_metered_call(evaluate, post, git, way, cost):
    python = functools.partial(subprocess.run, [sys.executable, "-S", "-c", ""])
    report = functools.partial(record_usage, model="gpt-4o-mini", input_tokens=1000, output_tokens=100)
    ways = {
        "count": lambda: post("/v1/messages/count_tokens", headers={"anthropic-version": "1"}),
        "git": lambda: subprocess.run([*git, "--version"]),
        "python": python,
        "python, reported": lambda: [python(), record_usage(model="m", cost_usd=1)],
        "unread, reported": lambda: [post("/v2/rerank"), record_usage(model="m", cost_usd=1)],
        "another model, reported": lambda: report(model="gpt-4o"),
        "a shorter reply, reported": lambda: report(output_tokens=50),
        "the same, reported": lambda: report(model="openai/gpt-4o-mini-2024-07-18"),
    }
    assert evaluate(lambda text: bool([post(), ways[way]()]))[0].cost_usd == pytest.approx(cost)


def test_a_tool_check_says_that_it_could_not_see_into_a_child_process(evaluate, post):
    def task(text):
        post()
        subprocess.run([sys.executable, "-S", "-c", ""])
        return text

    run, _ = evaluate(task, scorers=[mcp_evals.scorers.forbidden_tools("refund")])
    assert any("Tool checks cover only the calls that were seen" in warning for warning in run.warnings)


def test_a_call_from_a_greenlet_counts_for_the_run_and_leaves_its_trial_unknown(evaluate, post):
    import gevent

    run, _ = evaluate(lambda text: gevent.spawn(post).get())
    assert (run.cost_usd, mcp_evals.results(run.id).cases[0].cost_usd) == (pytest.approx(ONE_CALL), None)


@pytest.mark.parametrize("client", ["own", "llm"])
def test_a_deployment_is_priced_by_the_model_in_its_reply_also_when_replayed(
    evaluate, providers, post, client
):
    usage = {"prompt_tokens": 10_000, "completion_tokens": 1000}
    providers.say(
        Raw({"model": "gpt-4o-2024-11-20", "choices": [{"message": {"content": "hi"}}], "usage": usage})
    )
    task = (
        (lambda text: post()) if client == "own" else lambda text: llm.complete(text, **providers.endpoint())
    )
    paid, replayed = (evaluate(task, replay=True)[0] for _ in range(2))
    assert paid.cost_usd == replayed.usage[0].saved_usd == pytest.approx(0.035)


@pytest.mark.parametrize("way", ["threads", "httpx", "aiohttp", "llm"])
@pytest.mark.parametrize(("cap", "sent"), [(0.0005, 3), (0.01, 40)])
def test_calls_under_way_count_against_the_cap(evaluate, providers, post, way, cap, sent):
    import aiohttp

    providers.say(Say("hello", delay_s=0.02))

    def in_threads(text):
        with ThreadPoolExecutor(40) as pool:
            return list(pool.map(lambda _: post(), range(40)))

    async def gathered(text):
        async with httpx.AsyncClient(verify=False) as client, aiohttp.ClientSession() as session:

            async def with_aiohttp():
                return await (await session.post(providers.url + CHAT, json=ASK)).read()

            call = {
                "httpx": lambda: client.post(providers.url + CHAT, json=ASK),
                "aiohttp": with_aiohttp,
                "llm": lambda: llm.acomplete(text, **providers.endpoint()),
            }[way]
            return len(await asyncio.gather(*(call() for _ in range(40)), return_exceptions=True))

    run, _ = evaluate(in_threads if way == "threads" else gathered, max_cost=cap)
    assert (len(providers.requests), run.status) == (sent, "completed" if sent == 40 else "interrupted")


def test_a_call_does_not_wait_for_ever_for_a_stream_that_its_own_trial_has_yet_to_read(
    evaluate, providers, post, monkeypatch
):
    monkeypatch.setattr("mcp_evals.calls.budget._PATIENCE_S", 0.05)

    def task(text):
        with requests.post(providers.url + CHAT, json=ASK | {"stream": True}, stream=True) as stream:
            return [post(), len(stream.content)]

    assert evaluate(task, max_cost=0.005)[0].cost_usd == pytest.approx(2 * ONE_CALL)


def test_calls_that_the_application_s_own_cache_answers_are_missed(evaluate, post):
    task = functools.cache(lambda text: post())

    def warnings(**options):
        run, _ = evaluate(lambda text: task(text), ["a", "b"], concurrency=1, **options)
        return run, " ".join(run.warnings)

    assert "trials are one sample" in warnings(trials=3)[1]
    task.cache_clear()
    (first, none), (second, vanished), (_, still) = (warnings() for _ in range(3))
    assert "vanished" not in none and f"none now, and 2 in run {first.id}" in vanished and "vanished" in still
    assert (second.cost_usd, mcp_evals.compare(first.id, second.id).cost_per_case_usd.candidate) == (0, None)


@pytest.mark.parametrize("client", ["own", "llm"])
def test_a_call_that_outlasts_its_trial_and_the_run_is_not_free(evaluate, providers, post, client):
    arrived, ended = threading.Event(), threading.Event()
    providers.say(lambda body: [arrived.set(), ended.wait(30), "late"][-1])
    call = post if client == "own" else lambda: llm.complete("title", **providers.endpoint())

    def task(text):
        threading.Thread(target=call, daemon=True).start()
        return arrived.wait(30)

    run, _ = evaluate(task, scorers=[lambda trace: trace.cost_usd is None])
    ended.set()
    assert (run.cases.passed, run.cost_usd) == (1, None)
    assert run.unknown_costs == ["calls that were still under way when the run ended"]


def test_an_output_that_was_made_while_the_model_was_down_comes_with_a_warning(evaluate, providers, post):
    providers.say(Raw("down", 503), "up")
    said = [" ".join(evaluate(lambda text: post())[0].warnings) for _ in range(2)]
    assert ["the model's service failed" in text for text in said] == [True, False]


def test_a_reply_from_dspy_s_own_cache_comes_with_a_warning(project):
    project.write("dspy/clients/cache.py", "class Cache:\n    def get(self, request): return request or None")
    project.write_eval("""
        from dspy.clients.cache import Cache
        for name in ("hit", ""):
            Eval(name or "miss", data=[Case(name)], task=Cache().get, scorers=[lambda: True])
    """)
    assert ["DSPy's cache" in str(project.run(name)["warnings"]) for name in ("hit", "miss")] == [True, False]
