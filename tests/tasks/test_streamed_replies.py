"""The streams that an endpoint may answer with."""

import json
import random
import sys

import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, scorers, tasks
from mcp_evals.tasks.sending import Response
from mcp_evals.tasks.streamed_replies import answer_in_stream, events_in
from tests.support.scripted import Raw


def sse(*events):
    """Each is its data, or its name and its data."""
    named = (event if isinstance(event, tuple) else ("", event) for event in events)
    text = "".join(
        f"event: {name}\n" * bool(name) + f"data: {data if isinstance(data, str) else json.dumps(data)}\n\n"
        for name, data in named
    )
    return "text/event-stream", text


def lines(*events, content_type="application/x-ndjson"):
    return content_type, "".join(json.dumps(event) + "\n" for event in events)


def read(stream, output="t"):
    return answer_in_stream(events_in(Response(200, "OK", *stream, None), output), output)


def pieces(*texts, **fields):
    return [{"t": text, **fields} for text in texts]


def chat(text, finish_reason=None):
    return {"choices": [{"delta": {"content": text}, "finish_reason": finish_reason}]}


@pytest.mark.parametrize(
    ("stream", "output", "answer"),
    [
        (sse(*pieces("4", "2", "42")), "t", "42"),
        (sse(*pieces("4", "2", type="delta"), {"type": "final", "t": "42"}), "t", "42"),
        (sse(("token", {"t": "42"}), ("done", {"t": "42"})), "t", "42"),
        (sse({"t": "42"}, {"t": "42", "done": True}), "t", "42"),
        (sse(*pieces("It", "It is", "It is 42")), "t", "It is 42"),
        (sse(*pieces("4", "4")), "t", "44"),
        (lines(*pieces("4", "4", done=False), {"t": "", "done": True}), "t", "44"),
        (lines(*pieces("4", "2"), content_type="application/json"), "t", "42"),
        (lines(*pieces("4", "2"), content_type="text/plain"), "t", "42"),
        (sse(chat("1"), chat("0"), chat("10", "stop")), "choices[0].delta.content", "1010"),
        (sse({"type": "reasoning-delta", "t": "Hm"}, {"type": "text-delta", "t": "42"}), "t", "42"),
        (sse({"type": "tool-output-error", "error": "none"}, {"t": "42", "error": None}), "t", "42"),
        (sse("4", ("ping", "ping"), "2", ("end", "done"), "[DONE]"), None, "42"),
        (sse('"4"', '"2"'), None, "42"),
        (("text/plain", 'f:{"messageId":"1"}\n0:"4"\n0:"2"\nd:{"finishReason":"stop"}\n'), "delta", "42"),
    ],
    ids=str,
)
def test_the_answer_is_read_once(stream, output, answer):
    assert read(stream, output) == answer


FAILURES = [
    ("error", "overloaded"),
    ("error", {"message": "overloaded"}),
    {"event": "error", "type": "ToolTimeout"},
    {"type": "error", "errorText": "overloaded"},
    {"type": "response.failed"},
    {"type": "RUN_ERROR"},
    {"type": "abort"},
    {"event": "workflow_finished", "data": {"status": "failed"}},
    {"errors": ["overloaded"]},
    {"modelStreamErrorException": {"message": "overloaded"}},
    chat("", "error"),
]


@pytest.mark.parametrize("failure", FAILURES, ids=str)
@pytest.mark.parametrize("output", ["t", None, len])
def test_a_failure_after_text_is_an_error(failure, output):
    with pytest.raises(EvalsError, match="reports an error"):
        read(sse({"t": "4"}, failure), output)


@pytest.mark.parametrize(
    ("stream", "message"),
    [
        (("text/plain", '0:"4"\n3:"overloaded"\n'), "overloaded"),
        (("text/event-stream", 'data: {"t": "4"}\n\nTraceback\n\n'), "no part of an event"),
        (sse({"t": "4"}, "Internal Server Error"), "not a JSON object"),
        (lines({"t": "4", "done": False}), "broke off"),
        (sse({"type": "text-start"}, {"t": "4"}), "broke off"),
        (("application/x-ndjson", '{"t": "4"}\n{"t": "'), "broke off"),
        (sse({"type": "delta", "t": "41"}, {"type": "final", "t": "42"}), "a function"),
        (sse(*pieces("4", "42")), "a function"),
        (sse(*pieces("4", 2)), "a function"),
    ],
    ids=str,
)
def test_a_stream_that_is_unclear_is_refused(stream, message):
    with pytest.raises(EvalsError, match=message):
        read(stream)


def test_a_programs_reported_cost_shows_no_calls_either(project):
    task = tasks.command([sys.executable, "-c", """print('{"t": "a", "cost_usd": 1}')"""], output="t")
    run = mcp_evals.run(Eval("e", data=[Case("x")], task=task, scorers=[scorers.forbidden_tools("a")]))
    assert (run.cases.passed, "calls are unknown" in str(run.groups)) == (0, True)


def test_a_change_to_one_event_changes_the_answer_or_is_an_error():
    chance = random.Random(0)
    for _ in range(500):
        words = chance.sample(["It ", "is ", "not ", "-", "42", "7", " km"], chance.randint(2, 5))
        recap = chance.choice([[], [{"type": "final", "t": "".join(words)}]])
        events, form = [*pieces(*words, type="delta"), *recap], chance.choice([sse, lines])
        assert read(form(*events)) == "".join(words)
        place = chance.randrange(len(events))
        failure = chance.choice(FAILURES[2:])
        events[place : place + 1] = chance.choice([[events[place] | {"t": "x"}], [failure, events[place]]])
        try:
            answer = read(form(*events))
        except EvalsError:
            continue
        assert answer != "".join(words), events


def used(given, made, **fields):
    return {"usage": {"input_tokens": given, "output_tokens": made}, **fields}


def evaluated(scripted, reply, scorer):
    scripted.say(reply)
    task = tasks.http(scripted.url, output="t")
    return mcp_evals.run(Eval("e", data=[Case("x", [])], task=task, scorers=[scorer]))


@pytest.mark.parametrize(
    ("events", "tokens", "cost"),
    [
        ([used(100_000, 10), used(100, 10)], 100_120, None),
        ([used(100, 10), used(100, 10)], 220, None),
        ([used(100, 10, type="step"), used(200, 10, type="step"), used(300, 20, type="done")], 320, None),
        ([used(100, 1), used(100, 2), used(100, 3)], 103, None),
        ([{"type": "message_start", "message": used(100, 1)}, used(0, 9, type="message_delta")], 109, None),
        ([used(100, 10, cost_usd=1), used(200, 10, cost_usd=2)], 320, 3),
        ([used(100, 10), used(200, 10), {"cost_usd": 2}], 320, 2),
    ],
)
def test_each_step_is_counted_once(project, scripted, events, tokens, cost):
    content_type, text = sse({"t": "a"}, *events, "[DONE]")
    reply = Raw(text, headers={"Content-Type": content_type})
    run = evaluated(scripted, reply, lambda trace: trace.tokens == tokens)
    assert (run.cases.passed, run.cost_usd) == (1, cost)


@pytest.mark.parametrize("spent", [{"cost_usd": 0.5}, {"cost_usd": 0}, used(1, 1)], ids=str)
@pytest.mark.parametrize(
    "scorer", [scorers.tool_calls(), scorers.forbidden_tools("a"), scorers.step_budget(0)]
)
def test_a_reported_cost_does_not_show_that_no_tool_was_called(project, scripted, spent, scorer):
    run = evaluated(scripted, Raw({"t": "Done", **spent}), scorer)
    assert (run.cases.passed, "calls are unknown" in str(run.groups)) == (0, True)
