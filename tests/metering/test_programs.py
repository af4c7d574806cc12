"""A program in another language is metered through the address that its SDK is given."""

import os
import shutil
import signal
import socket
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from mcp_evals import tasks
from mcp_evals.metering.base_urls import as_meant, base_urls
from tests.support.needs import need
from tests.support.scripted import NUMBERED, Raw, Say, Scripted
from tests.support.wires import TOKENS

NODE = Path(__file__).with_name("node")
ONE_CALL = 0.00021
# Posts its input to the path in its first argument, as an SDK would, and prints the status and the body.
CLIENT = """
import json, os, sys, urllib.error, urllib.request
base = os.environ["OPENAI_BASE_URL"]
def post(path="/chat/completions", base=base, **more):
    body = {"model": "gpt-4o-mini", "messages": [{"role": "user", "content": text}], **more}
    request = urllib.request.Request(base + path, json.dumps(body).encode(), {"Authorization": "Bearer k"})
    try:
        with urllib.request.urlopen(request) as reply:
            return f"{reply.status} {reply.read().decode()}"
    except urllib.error.HTTPError as error:
        return str(error.code)
text = sys.stdin.read()
"""


@pytest.fixture
def providers(providers, monkeypatch):
    monkeypatch.setenv("OPENAI_BASE_URL", providers.url + "/v1")
    monkeypatch.setenv("ANTHROPIC_BASE_URL", providers.url)
    monkeypatch.setenv("DIRECT", providers.url + "/v1")
    return providers


@pytest.fixture
def bot(project):
    need(shutil.which("node") and (NODE / "node_modules").exists(), f"npm install in {NODE.name}")
    for name in ("bot.js", "package.json"):
        shutil.copy(NODE / name, project.root)
    (project.root / "node_modules").symlink_to(NODE / "node_modules")
    return tasks.command(["node", "bot.js"])


@pytest.fixture
def program(project):
    def make(source, **options):
        project.write("bot.py", CLIENT + source)
        return tasks.command([sys.executable, "-S", "bot.py"], **options)

    return make


def test_a_node_application_is_metered_and_replays_without_keys(project, providers, bot, monkeypatch):
    ways = ["chat", "stream", "claude", "claude stream", "vercel", "vercel stream"]
    project.write_eval(f"""
        from mcp_evals import tasks
        def own_call(input, output, trace):
            (call,) = trace.model_calls
            return call.output == output and input in str(call.input) and trace.tokens == {TOKENS}
        Eval("bot", data=[Case(way) for way in {ways}], task=tasks.command(["node", "bot.js"]), scorers=[own_call])
    """)
    paid, first = project.run("--replay"), project.cases()
    assert (paid["cases"]["passed"], len(providers.requests), paid["warnings"]) == (6, 6, [])
    assert paid["cost_usd"] == pytest.approx(4 * ONE_CALL + 2 * 0.0015)
    assert first["claude stream"]["cost_usd"] == pytest.approx(0.0015)
    for name in ("OPENAI_API_KEY", "ANTHROPIC_API_KEY"):
        monkeypatch.delenv(name)
    again = project.run("--replay-only")
    assert (again["cases"]["passed"], again["cached_calls"], again["cost_usd"]) == (6, 6, 0)
    assert [case["trials"][0]["output"] for case in project.cases().values()] == [
        case["trials"][0]["output"] for case in first.values()
    ]
    assert len(providers.requests) == 6


def test_a_node_application_is_capped(evaluate, providers, bot):
    providers.say(Say("hello", delay_s=0.1))
    run, _ = evaluate(bot, ["many", "many "], max_cost=0.0005)
    assert (run.status, len(providers.requests), run.cost_usd) == (
        "interrupted",
        3,
        pytest.approx(3 * ONE_CALL),
    )


@pytest.mark.parametrize(
    ("way", "path"), [("partly direct", "/v1/chat/completions"), ("by hand", "/llm/ask")]
)
def test_a_call_that_node_sends_past_us_is_named_and_is_not_sent_under_replay_only(
    evaluate, providers, bot, way, path
):
    run, _ = evaluate(bot, [way], replay=True)
    assert (run.cost_usd, run.least_cost_usd) == (None, pytest.approx(ONE_CALL))
    assert f"{path}, which the program sent past us" in run.unknown_costs[0]
    run, trials = evaluate(bot, [way], replay_only=True)
    assert (run.cases.errored, len(providers.requests)) == (1, 2)
    assert "--replay-only" in trials[way].error


def test_a_child_of_node_that_is_not_watched_is_named(evaluate, providers, bot):
    assert evaluate(bot, ["with children"])[0].unknown_costs == ["any calls of the program node"]


def test_the_address_serves_only_its_program_and_goes_with_it(evaluate, providers, program):
    task = program("""print(base.replace("127", "x"), post(base=base.rsplit("/", 2)[0] + "/guessed/v1"))""")
    _, trials = evaluate(task, ["a", "b"])
    (one, status), (other, _) = (trial.output.split() for trial in trials.values())
    assert (status, providers.requests, one != other) == ("404", [], True)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", urlsplit(one).port))


@pytest.mark.parametrize(
    ("step", "call"),
    [
        (Say("héllo"), "post()"),
        (Say("hello"), "post(stream=True)"),
        (Raw("slow down", 429), "post()"),
        (Say("hello"), "post('/orders')"),
        (Say("hello"), "base"),
    ],
)
def test_the_program_gets_what_it_would_have_got(evaluate, providers, program, step, call):
    providers.say(step)
    task = program(f"print({call})")
    assert evaluate(task)[1]["q"].output == task("q")


def test_a_redirect_is_followed_without_the_key_and_replayed(evaluate, providers, program):
    with Scripted() as other:
        other.say(NUMBERED)
        providers.say(Raw("", 307, {"Location": other.url + "/v1/chat/completions"}))
        runs = [evaluate(program("print(post())"), **{mode: True})[0] for mode in ("replay", "replay_only")]
    assert [(run.cases.passed, run.tokens, run.cached_calls) for run in runs] == [(1, TOKENS, 0), (1, 0, 1)]
    assert len(other.requests) == 1 and "Authorization" not in other.headers[0]


def test_a_program_that_is_killed_in_a_call_has_no_exact_cost(evaluate, providers, program):
    def kill_the_caller(body):
        os.kill(int(body["user"]), signal.SIGTERM)
        rest.wait(30)

    rest = threading.Event()
    providers.say(kill_the_caller)
    run, _ = evaluate(program("post(user=os.getpid())"))
    rest.set()
    assert (run.cases.errored, run.usage[0].calls, run.cost_usd) == (1, 1, None)


@pytest.mark.parametrize(
    ("report", "cost"),
    [
        ({"model": "gpt-4o-mini", "usage": {"input_tokens": 1000, "output_tokens": 100}}, ONE_CALL),
        ({"model": "gpt-4o-mini", "usage": {"input_tokens": 2000, "output_tokens": 200}}, 2 * ONE_CALL),
        ({"model": "gpt-4o", "usage": {"input_tokens": 1000, "output_tokens": 100}}, ONE_CALL + 0.0035),
        ({"cost_usd": 0.5}, 0.5),
        ({"cost_usd": 0}, ONE_CALL),
    ],
)
def test_a_call_that_the_program_also_reports_counts_once(evaluate, providers, program, report, cost):
    run, _ = evaluate(program(f"post(); print(json.dumps({report}))"))
    assert run.cost_usd == pytest.approx(cost)


def test_replay_only_refuses_what_it_cannot_hold_back(evaluate, providers, program):
    ignoring = program("print(post(base=os.environ['DIRECT']))")
    assert evaluate(ignoring, replay=True)[0].cost_usd is None
    for task in (ignoring, tasks.http(providers.url + "/ask")):
        run, _ = evaluate(task, replay_only=True)
        assert (run.status, len(providers.requests)) == ("failed", 1)
        assert "--replay-only cannot hold" in run.message


def test_an_address_in_the_source_of_another_language_is_named_and_refused(evaluate, providers, program):
    task = program(f"print(post(),\npost(base='', path='{providers.url}/v1/chat/completions'))")
    run, _ = evaluate(task, replay=True)
    assert (run.cost_usd, run.unknown_costs) == (
        None,
        ["any calls to 127.0.0.1, whose address is written in bot.py"],
    )
    assert (evaluate(task, replay_only=True)[0].status, len(providers.requests)) == ("failed", 2)


def test_a_case_that_needs_no_model_still_replays(evaluate, providers, program):
    task = program("print(post() if text == 'hard' else 'easy')")
    evaluate(task, ["hard", "easy"], replay=True)
    assert evaluate(task, ["hard", "easy"], replay_only=True)[0].cases.passed == 2


OPENAI = "https://api.openai.com/v1"


@pytest.mark.parametrize(
    ("environment", "source", "address"),
    [
        ({}, "new OpenAI()", OPENAI),
        ({}, "new OpenAI({ baseURL: process.env.OPENAI_BASE_URL, apiKey })", OPENAI),
        ({}, "# OPENAI_BASE_URL=http://gateway", OPENAI),
        ({"OPENAI_BASE_URL": "http://gateway/v1"}, 'process.env.OPENAI_BASE_URL ?? "x"', "http://gateway/v1"),
        ({}, 'baseURL: process.env.OPENAI_BASE_URL ?? "https://openrouter.ai/api/v1"', None),
        ({}, 'os.environ.get("OPENAI_BASE_URL", "http://localhost:8080")', None),
        ({}, "OPENAI_BASE_URL=https://gateway/v1", None),
        ({"OPENAI_API_BASE": "http://gateway"}, "", None),
        ({"AZURE_OPENAI_ENDPOINT": "https://shop.openai.azure.com"}, "", None),
    ],
)
def test_a_call_never_goes_elsewhere_than_it_would_have(environment, source, address):
    assert base_urls(environment, lambda: source).get("OPENAI_BASE_URL") == address


def test_both_sdks_for_anthropic_reach_its_messages():
    for path in ("/messages", "/v1/messages"):
        assert as_meant("https://api.anthropic.com" + path) == "https://api.anthropic.com/v1/messages"
    assert as_meant("http://gateway/messages") == "http://gateway/messages"
