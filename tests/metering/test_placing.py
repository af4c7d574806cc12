"""Whose call it is, and that it counts once."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import pytest
import requests

from mcp_evals import llm, record_usage, span
from tests.support.wires import TOKENS

USAGE = {
    "gen_ai.request.model": "gpt-4o-mini",
    "gen_ai.usage.input_tokens": 1000,
    "gen_ai.usage.output_tokens": 100,
}


@pytest.fixture
def say(providers):
    def call(text):
        body = {"model": "gpt-4o-mini", "messages": [{"role": "user", "content": text}]}
        return requests.post(f"{providers.url}/v1/chat/completions", json=body).json()["choices"][0][
            "message"
        ]["content"]

    return call


def in_thread(function, text):
    found = []
    thread = threading.Thread(target=lambda: found.append(function(text)))
    thread.start()
    thread.join()
    return found[0]


@pytest.mark.parametrize("client", ["own", "llm"])
@pytest.mark.parametrize("way", ["thread", "shared executor", "thread pool", "run_in_executor"])
def test_a_call_from_another_thread_belongs_to_its_trial(evaluate, providers, say, way, client):
    def complete(text):
        return str(llm.complete(text, model="gpt-4o-mini", api_base=providers.url + "/v1"))

    async def in_executor(text):
        return await asyncio.get_running_loop().run_in_executor(executor, call, text)

    call = say if client == "own" else complete
    with ThreadPoolExecutor(1) as executor, ThreadPool(1) as pool:
        task = {
            "thread": lambda text: in_thread(call, text),
            "shared executor": lambda text: executor.submit(call, text).result(),
            "thread pool": lambda text: pool.map(call, [text])[0],
            "run_in_executor": in_executor,
        }[way]

        def has_its_own_call(input, trace):
            return [one.input[0]["content"] for one in trace.model_calls] == [input]

        run, _ = evaluate(task, ["a", "b"], [has_its_own_call], trials=3, replay=True)
    assert (run.cases.passed, len(providers.requests), run.tokens) == (2, 6, 6 * TOKENS)


def test_a_call_that_cannot_be_placed_counts_for_the_run(evaluate, say):
    asked = threading.Event()
    earlier = threading.Thread(target=lambda: asked.wait(30) and say("from elsewhere"))
    earlier.start()
    run, trials = evaluate(lambda text: asked.set() or earlier.join())
    assert (run.tokens, trials["q"].spans) == (TOKENS, [])


def test_a_scorer_s_own_client_is_a_judge(evaluate, say):
    scorers = [
        lambda output: bool(say("judge")),
        lambda trace: len(trace.model_calls) == 1 and trace.tokens == TOKENS,
    ]
    scorers[0].__name__, scorers[1].__name__ = "asks", "sees_one"
    run, _ = evaluate(say, scorers=scorers)
    assert (run.cases.passed, [(row.role, row.calls) for row in run.usage]) == (
        1,
        [("task", 1), ("judge", 1)],
    )


def test_reports_of_a_call_that_was_seen_do_not_count_it_again(evaluate, say):
    def recorded(text):
        say(text)
        record_usage(model="openai/gpt-4o-mini", input_tokens=1000, output_tokens=100)

    def recorded_as_a_sum(text):
        say(text), say(text)
        record_usage(model="gpt-4o-mini", input_tokens=2000, output_tokens=200)

    def recorded_with_another(text):
        recorded(text)
        record_usage(model="gpt-4o-mini", input_tokens=1000, output_tokens=100)

    def inside_spans(text):
        with span("agent", attributes=USAGE), span("chat", attributes=USAGE):
            say(text)

    def span_afterwards(text):
        say(text)
        with span("chat", attributes=USAGE):
            pass

    def spans_alone(text):
        with span("agent", attributes=USAGE | {"gen_ai.usage.input_tokens": 2000}):
            for _ in range(2):
                with span("chat", attributes=USAGE):
                    pass

    calls = {
        recorded: 1,
        recorded_as_a_sum: 2,
        recorded_with_another: 2,
        inside_spans: 1,
        span_afterwards: 1,
        spans_alone: 2,
    }
    for task, count in calls.items():
        run, _ = evaluate(task)
        assert (run.tokens, run.cost_usd) == (count * TOKENS, pytest.approx(count * 0.00021)), task.__name__


def test_a_cost_that_the_application_states_replaces_ours(evaluate, say):
    def task(text):
        say(text)
        record_usage(model="gpt-4o-mini", input_tokens=1000, output_tokens=100, cost_usd=0.5)

    run, _ = evaluate(task)
    assert (run.tokens, run.cost_usd) == (TOKENS, pytest.approx(0.5))


def test_an_application_s_own_provider_and_sdk_spans_count_once(project, providers):
    project.write_eval(f"""
        import anthropic, mcp_evals
        from opentelemetry import trace
        from opentelemetry.sdk.trace import TracerProvider
        trace.set_tracer_provider(TracerProvider())
        client, tracer = anthropic.Anthropic(base_url="{providers.url}"), trace.get_tracer("app")
        ask = {{"model": "claude-haiku-4-5", "max_tokens": 9, "messages": [{{"role": "user", "content": "Hi"}}]}}

        def task(way):
            if way == "unseen":
                return tracer.start_span("chat", attributes={USAGE}).end()
            if way == "wrapped":
                mcp_evals.wrap(client)
            list(client.messages.create(**ask, stream=way == "stream"))

        def once(trace): return trace.tokens == {TOKENS} and len(trace.model_calls) == 1
        Eval("e", data=[Case(way) for way in ("unseen", "plain", "stream", "wrapped")], task=task, scorers=[once], concurrency=1)
    """)
    run = project.run()
    assert (run["cases"]["passed"], run["tokens"]) == (4, 4 * TOKENS)
