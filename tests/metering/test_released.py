"""What release 3fefb12 recorded still replays wherever that is right, and its credentials are removed."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import mcp_evals
from tests.metering.released_calls import FIXTURE, GUARDRAIL, WAYS, post, run, with_schema, with_token
from tests.support.needs import ROOT

RELEASED = json.loads(FIXTURE.read_text())


@pytest.fixture
def folder(project):
    (made := project.root / ".mcp-evals").mkdir()
    with closing(sqlite3.connect(made / "cache.db")) as cache, cache:
        cache.execute("CREATE TABLE entries (key TEXT PRIMARY KEY, kind TEXT, created_at TEXT, value TEXT)")
        cache.executemany("INSERT INTO entries VALUES (?, ?, ?, ?)", RELEASED["entries"])
    return made


def stored(folder):
    return b"".join(path.read_bytes() for path in folder.glob("*.db*") if path.is_file())


@pytest.mark.parametrize(
    ("case", "call", "replays"),
    [
        *((name, WAYS[name], True) for name in ("plain", "invoke", "token", "schema")),
        ("guarded", WAYS["invoke"], False),
        ("invoke", WAYS["guarded"], False),
        ("plain", lambda: post(headers={"X-Route": "large"}), False),
        ("schema", lambda: with_schema("score", "reason"), False),
    ],
)
def test_a_recording_replays_only_where_it_is_known_to_be_of_this_request(folder, case, call, replays):
    for _ in range(2):
        done = run({case: call}, replay_only=True)
        assert (done.cached_calls, done.cases.errored) == (replays, not replays)


def test_the_cache_s_credentials_are_removed_and_the_recording_outlives_its_token(folder):
    assert b"granted-on" in stored(folder)
    run({"plain": post}, replay_only=True)
    assert b"granted-on" not in stored(folder)
    for token in ("granted-on-monday", "granted-on-sunday"):
        assert run({"token": lambda token=token: with_token(token)}, replay_only=True).cached_calls == 1


def test_the_history_s_credentials_are_removed(folder):
    shutil.copy(ROOT / "tests/store/fixtures/format-2/history.db", folder)
    edited = 'Replay missed 1 of 1 call: messages[0].content was "my token" and is now "my key".'
    with closing(sqlite3.connect(folder / "history.db")) as history, history:
        warnings = json.dumps([RELEASED["warning"], edited])
        history.execute(
            """UPDATE runs SET warnings = ?, options = json_set(options, '$.replay', json('true'))""",
            [warnings],
        )
        history.execute(
            "UPDATE cases SET cause = ?1, trials = json_set(trials, '$[0].error', ?1)", [RELEASED["error"]]
        )
    (folder / "cache.db").unlink()
    assert b"granted-on" in stored(folder)
    shown = mcp_evals.results("latest")
    assert b"granted-on" not in stored(folder)
    assert edited in shown.run.warnings
    assert (
        "tools[0].authorization was [redacted] and is now [redacted]. Run once"
        in shown.cases[0].trials[0].error
    )


def test_a_guardrail_is_a_part_of_today_s_request(project):
    def guarded(headers):
        done = run({"q": lambda: post("/model/claude-haiku-4-5/invoke", headers)}, replay=True)
        return mcp_evals.results(done.id).cases[0].trials[0].output, done.cached_calls

    assert [guarded(GUARDRAIL), guarded({}), guarded(GUARDRAIL)] == [
        ("BLOCKED", 0),
        ("hello", 0),
        ("BLOCKED", 1),
    ]
