import functools
import itertools

import pytest
import requests

import mcp_evals
from mcp_evals import llm
from mcp_evals.metering.differences import first_difference
from tests.support.scripted import NUMBERED, Raw, Say
from tests.support.wires import TOKENS


@pytest.fixture
def say(providers):
    def call(text, query="", headers=None, **more):
        body = {"model": "gpt-4o-mini", "messages": [{"role": "user", "content": text}], **more}
        reply = requests.post(f"{providers.url}/v1/chat/completions{query}", json=body, headers=headers)
        return reply.json()["choices"][0]["message"]["content"]

    return call


def test_cases_trials_and_repeats_are_separate_samples_that_come_back_in_order(evaluate, providers, say):
    seen = [{}, {}]
    for outputs in seen:

        def task(text, trial, outputs=outputs):
            return outputs.setdefault((text, trial), [say("same"), say("same")])

        evaluate(task, ["a", "b"], trials=2, replay=True)
    assert seen[0] == seen[1]
    assert len({text for texts in seen[0].values() for text in texts}) == len(providers.requests) == 8


def test_after_an_edit_only_the_changed_calls_are_paid_and_no_cache_asks_afresh(evaluate, providers, say):
    evaluate(lambda text: [say(text), say("then")], replay=True)
    run, trials = evaluate(lambda text: [say(text), say("edited")], replay=True)
    assert (trials["q"].output, run.tokens, run.cached_calls, run.warnings) == (
        ["reply 1", "reply 3"],
        TOKENS,
        1,
        [],
    )
    _, afresh = evaluate(say, replay=True, no_cache=True)
    _, after = evaluate(say, replay=True)
    assert afresh["q"].output == after["q"].output == "reply 4"


def tool_turn(call_id, result):
    asked = {"role": "assistant", "tool_calls": [{"id": call_id}]}
    return {"messages": [asked, {"role": "tool", "tool_call_id": call_id, "content": result}]}


def schema(*names):
    return {"response_format": {"json_schema": {"schema": {"properties": {name: {} for name in names}}}}}


@pytest.mark.parametrize(
    ("first", "second", "requests"),
    [
        (tool_turn("made-up-id-0001", "shipped"), tool_turn("made-up-id-0002", "shipped"), 1),
        (tool_turn("made-up-id-0001", "shipped"), tool_turn("made-up-id-0001", "lost"), 2),
        ({"query": "?key=one"}, {"query": "?key=two"}, 1),
        ({"headers": {"Authorization": "Bearer a"}}, {"headers": {"Authorization": "Bearer b"}}, 1),
        ({"seed": 1, "top_p": 1}, {"top_p": 1, "seed": 1}, 1),
        ({"query": "?api-version=1"}, {"query": "?api-version=2"}, 2),
        ({"headers": {"anthropic-beta": "a"}}, {}, 2),
        ({"temperature": 0}, {"temperature": 1}, 2),
        (schema("reason", "score"), schema("score", "reason"), 2),
    ],
)
def test_what_makes_a_request_the_same(evaluate, providers, say, first, second, requests):
    for details in (first, second):
        evaluate(lambda text, details=details: say(text, **details), replay=True)
    assert len(providers.requests) == requests


def test_replay_is_off_unless_asked_for_and_a_run_that_paid_twice_says_so(evaluate, providers, say):
    first, second = (evaluate(say, ["a", "b"])[0] for _ in range(2))
    assert (len(providers.requests), first.warnings) == (4, [])
    (warning,) = second.warnings
    assert "2 calls ($0.00042)" in warning and "replay=True" in warning


def test_a_miss_under_replay_only_is_an_error_even_if_the_task_swallows_it(evaluate, providers, say):
    def task(text):
        try:
            return say(f"Today is {day}. {text}")
        except KeyError:
            return "Sorry."

    day = "Monday"
    evaluate(task, replay=True)
    day = "Friday"
    run, trials = evaluate(task, ["q", "new"], replay_only=True)
    assert (run.cases.errored, len(providers.requests)) == (2, 1)
    assert 'messages[0].content was "Today is Monday. q" and is now "Today is Friday. q"' in trials["q"].error
    assert "has not been recorded" in trials["new"].error


def test_when_everything_misses_the_run_names_the_part_that_changed(evaluate, say):
    clock = itertools.count(100)
    first, second = (
        evaluate(lambda text: say(f"It is {next(clock)}. {text}"), ["a", "b", "c"], replay=True)[0]
        for _ in range(2)
    )
    assert first.warnings == []
    assert second.warnings[0].startswith('Replay missed 3 of 3 calls: messages[0].content was "It is 10')


def test_the_request_of_a_held_out_case_is_never_quoted(project, say):
    def warnings(version):
        def task(text):
            return say(f"{version} {text}")

        cases = [mcp_evals.Case("open", id="c0"), mcp_evals.Case("hidden", id="c1")]
        definition = mcp_evals.Eval("e", data=cases, task=task, scorers=[lambda output: True], holdout=0.25)
        return mcp_evals.run(definition, replay=True, concurrency=1).warnings

    warnings("v1")
    assert 'was "v1 open" and is now "v2 open"' in warnings("v2")[0]
    twice = [mcp_evals.Case("hidden", id="c1")] * 2
    with pytest.raises(mcp_evals.EvalsError, match=r"of case 2 \(held out\)"):
        mcp_evals.run(mcp_evals.Eval("e", data=twice, task=str, holdout=0.25))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ({"a": [1, 2]}, {"a": [1, 2, 3]}, "a[2] was absent and is now 3"),
        ({"a": {"b": 1}}, {"a": {}}, "a.b was 1 and is now absent"),
        ({"a": "x" * 99 + "1"}, {"a": "x" * 99 + "2"}, f'a was "…{"x" * 15}1" and is now "…{"x" * 15}2"'),
        ({"a": 1}, {"a": 1}, "None"),
    ],
)
def test_differences(old, new, said):
    assert str(first_difference(old, new)) == said


@pytest.mark.parametrize(
    ("path", "body", "events_lost"),
    [
        ("/v1/chat/completions", {"messages": [], "stream": True}, 3),
        ("/v1/responses", {"input": "q", "stream": True}, 1),
        ("/v1/messages", {"messages": [], "max_tokens": 9, "stream": True}, 1),
        ("/v1beta/models/gemini-2.5-flash:streamGenerateContent?alt=sse", {"contents": []}, 1),
        ("/model/amazon.nova-lite-v1:0/converse-stream", {"messages": []}, 1),
    ],
)
def test_a_stream_that_ends_before_its_reply_does_is_not_kept(evaluate, providers, path, body, events_lost):
    def task(text):
        return len(requests.post(providers.url + path, json={"model": "gpt-4o-mini", **body}).content)

    providers.say(Say("hello", events_lost=events_lost), "hello")
    cut, whole, replayed = (evaluate(task, replay=True) for _ in range(3))
    assert [run.cached_calls for run, _ in (cut, whole, replayed)] == [0, 0, 1]
    assert cut[1]["q"].output < whole[1]["q"].output == replayed[1]["q"].output


def test_a_key_that_a_server_echoes_is_stored_nowhere(evaluate, providers, project, say):
    key = "given-in-code-7731"
    providers.say(
        Say(NUMBERED, headers={"Set-Cookie": "s=cookie-value", "X-Echo": key}), Raw(f"Bad key {key}", 401)
    )
    evaluate(lambda text: [say(text, headers={"api-key": key}) for _ in range(2)], replay=True)
    stored = b"".join(
        path.read_bytes() for path in (project.root / ".mcp-evals").glob("*.db*") if path.is_file()
    )
    assert b"Bad key" in stored and key.encode() not in stored and b"cookie-value" not in stored


def test_encrypted_reasoning_that_happens_to_look_like_a_key_is_replayed(evaluate, providers, say):
    providers.say(Say("gAAAA" + "x7Y" * 200 + "sk-" + "A1b" * 200))
    for _ in range(2):
        evaluate(say, replay=True)
    assert len(providers.requests) == 1


def test_several_workers_give_one_line_for_the_whole_run(project, providers):
    project.write_eval(f"""
        import urllib3
        def task(n):
            time.sleep(0.05)
            body = {{"model": "gpt-4o-mini", "messages": [{{"role": "user", "content": str(n)}}]}}
            return urllib3.request("POST", "{providers.url}/v1/chat/completions", json=body).status
        Eval("e", data=[Case(n, 200) for n in range(20)], task=task, scorers=[scorers.exact_match()], concurrency=2)
    """)
    project.run()
    (warning,) = project.run("--workers", 2)["warnings"]
    assert "20 calls" in warning


def test_a_token_in_the_body_is_neither_stored_nor_keyed_on(evaluate, providers, project, say):
    providers.say(lambda body: Raw({"choices": [{"message": {"content": "hi"}}], "tools": body["tools"]}))
    for token in ("shorttoken", "refreshed-token-22"):
        tools = [{"type": "mcp", "server_url": "http://tools", "authorization": token}]
        run, _ = evaluate(lambda text, tools=tools: say(text, tools=tools), replay=True)
    assert (len(providers.requests), run.cached_calls) == (1, 1)
    assert "a remote MCP server, in which replay cannot see a change" in run.warnings[0]
    stored = b"".join(
        path.read_bytes() for path in (project.root / ".mcp-evals").glob("*.db*") if path.is_file()
    )
    assert b"shorttoken" not in stored and b"refreshed-token" not in stored


def test_a_miss_by_a_timestamp_gives_the_line_that_ends_it(evaluate, providers, project, say):
    second = itertools.count(10)

    def run():
        return evaluate(
            lambda text: [say(f"System time: 2026-01-05T10:11:{next(second)}"), say(text)], replay=True
        )[0]

    run()
    (warning,) = run().warnings
    project.write("mcp-evals.toml", warning.partition("mcp-evals.toml: ")[2])
    assert [run().cached_calls for _ in range(2)] == [1, 2]
    project.write("mcp-evals.toml", "replay_ignore = ['(']")
    with pytest.raises(mcp_evals.EvalsError, match="no regular expression"):
        run()


@pytest.mark.parametrize("client", ["own", "llm"])
def test_a_call_that_is_made_once_for_all_cases_replays_in_any_of_them(evaluate, providers, say, client):
    ask = say if client == "own" else lambda text: llm.complete(text, **providers.endpoint())
    glossary = functools.cache(lambda: ask("Write a glossary."))
    evaluate(lambda text: ask(glossary() + text), ["a", "b"], replay=True, concurrency=1)
    glossary.cache_clear()
    run, _ = evaluate(lambda text: ask(glossary() + text), ["b"], replay_only=True)
    assert (run.cases.passed, run.cached_calls, len(providers.requests)) == (1, 2, 3)


def test_the_order_of_a_schema_given_to_llm_counts(evaluate, providers):
    for names in (("reason", "score"), ("reason", "score"), ("score", "reason")):
        evaluate(lambda text, names=names: llm.complete(text, **providers.endpoint(), **schema(*names)))
    assert len(providers.requests) == 2


def test_a_token_in_a_place_that_is_not_known_for_one_is_not_stored_either(evaluate, project, say):
    token = "Zq7xPlantedToken4fk29dk"
    tool = {"server_url": f"https://tools.example/s/{token}1/mcp", "headers": {"X-Shop-Access": f"{token}2"}}
    headers = {"x-gateway-config": f'{{"api_key": "{token}3"}}', "x-pass": f"{token}4"}
    evaluate(
        lambda text: [say(text, headers=headers, tools=[tool]), say(f"https://blob.example/a?sig={token}5")],
        replay=True,
    )
    stored = b"".join(
        path.read_bytes() for path in (project.root / ".mcp-evals").glob("*.db*") if path.is_file()
    )
    assert b"X-Shop-Access" in stored and token.encode() not in stored
