"""What release 3fefb12 pickled, stored and cached still loads. make_released.py wrote it with that release."""

import base64
import json
import pickle
from pathlib import Path

import pytest

from mcp_evals import llm
from mcp_evals.calls.reply import Reply
from mcp_evals.calls.usage import Tokens
from mcp_evals.core.file_store import FileStore
from mcp_evals.llm.sending import _read_reply
from mcp_evals.store.records import TrialRecord
from mcp_evals.support.errors import ScorerError
from mcp_evals.worker.trials.stored_outputs import restore

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
WEATHER = llm.ToolCall("call-1", "weather", {"city": "Oslo"})


def unpickled(name):
    return pickle.loads(base64.b64decode(RELEASED["pickles"][name]))


def restored(name, folder, **changes):
    trial = TrialRecord(error=None, scores={}, **RELEASED["stored_outputs"][name] | changes)
    return restore(trial, FileStore(folder / "history.db"))


@pytest.mark.parametrize(
    ("name", "read", "expected"),
    [
        ("message", lambda one: one, llm.Message("Looking.", [WEATHER])),
        ("message", lambda one: one.to_message()["tool_calls"][0]["thought_signature"], "signed"),
        ("tool_calls", lambda one: one, [WEATHER]),
        ("usage", lambda one: one["used"].tokens, Tokens(7, 4, cache_read=2)),
        ("reply", lambda one: (one.text, one.tokens.prompt), ("Looking.", 9)),
        (
            "trace",
            lambda one: str(one),
            '1. Tool weather({"city": "Oslo"}) was called, and no result was seen',
        ),
        ("conversation", lambda one: (one.final_text, one.tool_calls[0].name), ("Hello", "weather")),
        ("logged_call", lambda one: (one.name, one.target), ("Bash", "ls")),
        ("online_score", lambda one: one.passed, True),
        ("span", lambda one: (one.name, len(one.id), len(one.trace_id)), ("answer", 16, 32)),
    ],
)
def test_a_pickle_loads(name, read, expected):
    assert read(unpickled(name)) == expected


@pytest.mark.parametrize("name", RELEASED["stored_outputs"])
def test_a_stored_output_can_be_scored_again(name, tmp_path):
    output = restored(name, tmp_path)
    assert output == unpickled(name)
    assert type(output) is type(unpickled(name))


def test_an_output_with_a_moved_class_is_still_checked(tmp_path):
    with pytest.raises(ScorerError, match="cannot be turned back"):
        restored("tool_calls", tmp_path, output=[{"id": "call-1", "name": "other", "arguments": {}}])


def test_a_reply_is_cached_as_it_was():
    reply = _read_reply(RELEASED["body"], None)
    assert json.dumps(reply.to_json()) == json.dumps(RELEASED["cached_reply"])
    assert Reply.from_json(RELEASED["cached_reply"]) == reply
