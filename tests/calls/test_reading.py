"""Each provider's shape becomes the same `Reply`."""

import json

import pytest

from mcp_evals.calls.formats.recognising import route_of
from mcp_evals.calls.streams import data_lines, events_in

ASKED = {"content": "Hm.", "tool_calls": [{"id": "c", "name": "look", "arguments": {"q": 1}}]}
FUNCTION = {"name": "look", "arguments": '{"q": 1}'}


def chat(**message):
    return {"choices": [{"message": message}]}


def stream(*choices):
    return b"".join(b"data: %s\n\n" % json.dumps({"choices": [choice]}).encode() for choice in choices)


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/chat/completions", chat(content="Hm.", tool_calls=[{"id": "c", "function": FUNCTION}])),
        (
            "/responses",
            {
                "output": [
                    {"type": "message", "content": [{"text": "Hm."}]},
                    {"type": "function_call", "call_id": "c", **FUNCTION},
                ]
            },
        ),
        (
            "/messages",
            {
                "content": [
                    {"text": "Hm."},
                    {"type": "tool_use", "id": "c", "name": "look", "input": {"q": 1}},
                ]
            },
        ),
        (
            "/models/m:generateContent",
            {
                "candidates": [
                    {
                        "content": {
                            "parts": [
                                {"text": "Hm."},
                                {"functionCall": {"id": "c", "name": "look", "args": {"q": 1}}},
                            ]
                        }
                    }
                ]
            },
        ),
        (
            "/model/m/converse",
            {
                "output": {
                    "message": {
                        "content": [
                            {"text": "Hm."},
                            {"toolUse": {"toolUseId": "c", "name": "look", "input": {"q": 1}}},
                        ]
                    }
                }
            },
        ),
    ],
)
def test_every_provider_gives_the_same_output(path, body):
    assert route_of(path).wire.read(body).output() == ASKED


@pytest.mark.parametrize(
    ("written", "read"),
    [(None, {}), ("", {}), ("null", {}), ('{"q": ', '{"q": '), ('"{}"', "{}"), ({"q": 1}, {"q": 1})],
)
def test_arguments_are_parsed_once(written, read):
    body = chat(tool_calls=[{"function": {"name": "look", "arguments": written}}])
    assert route_of("/chat/completions").wire.read(body).output()["tool_calls"][0]["arguments"] == read


@pytest.mark.parametrize(
    ("raw", "output"),
    [
        (stream({"delta": {"content": "a"}}, {"delta": {"content": [{"text": "b"}]}}), "ab"),
        (stream({"delta": {"refusal": "N"}}, {"delta": {"refusal": "o"}}), "No"),
        (stream({"text": "a"}, {"text": "b"}), "ab"),
        (stream({"delta": {"content": "a"}, "text": "a"}, {"index": 1, "delta": {"content": "b"}}), "a"),
        (stream({"text": "a"}, {"delta": {"refusal": "b"}}, {"delta": {"content": "c"}}), "abc"),
        (stream({"delta": {}}), ""),
        (b"<html>", None),
    ],
)
def test_a_chat_stream_that_broke_off_keeps_what_was_said(raw, output):
    reply = route_of("/chat/completions").wire.read_bytes(raw)
    assert (reply.output(), reply.is_whole, reply.tokens) == (output, False, None)


def test_server_sent_events_are_split_by_line():
    raw = b': hello\r\nevent: a\r\ndata:{"a":\r\ndata: 1}\r\n\r\ndata: [DONE]\n\ndata: {"cut'
    assert data_lines(raw) == [b'{"a":', b"1}", b"[DONE]", b'{"cut']
    assert events_in(raw) == [{"a": 1}, {"done": True}]
