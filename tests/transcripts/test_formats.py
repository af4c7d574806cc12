import json
import os
import warnings

import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from mcp_evals import Dataset, EvalsError
from tests.support.logs import (
    SESSION,
    call,
    codex,
    codex_tokens,
    codex_turn,
    reply,
    result,
    spawn,
    used,
    user,
    write_log,
)
from tests.support.needs import public_data

COUNTS = ("turns", "assistant_messages", "tool_calls", "tool_errors", "subagents", "models")


def read(path, **options):
    return [case.input for case in Dataset.from_transcripts(path, **options)]


@pytest.fixture
def log(project):
    return project.root / "logs" / f"{SESSION}.jsonl"


def test_every_published_count_is_matched(project):
    folder = public_data("transcripts")
    published = json.loads((folder / "expected.json").read_text())
    for name, expected in (published["total"] | published["subagent_files"]).items():
        (transcript,) = read(folder / name)
        total = transcript.total
        tokens = {kind: getattr(total.tokens, kind) for kind in expected["tokens"]}
        assert {key: getattr(total, key) for key in COUNTS} | {"tokens": tokens} == expected, name
    assert (len(read(folder)), len(read(folder, scope="subagent"))) == (5, 8)


def test_a_split_message_counts_once_with_its_largest_usage(log):
    tool = {"type": "tool_use", "id": "t", "name": "mcp__db__query", "input": {"sql": "x" * 5000}}
    cached = {"cache_read_input_tokens": 1000, "cache_creation": {"ephemeral_1h_input_tokens": 500}}
    rows = [
        user("Go"),
        reply("Looking.", "m", 1, usage=cached),
        {"type": "something-new"},
        reply(tool, "m", 50, usage=cached),
        result("t", "y" * 5000, error=True),
        call("open", "Bash", command="ls"),
        reply("API Error", model="<synthetic>", isApiErrorMessage=True, timestamp="2026-12-01T10:01:30Z"),
    ]
    (one,) = read(write_log(log, rows))
    stats, (answered, unanswered) = one.stats, one.tool_calls
    assert (stats.assistant_messages, stats.tokens.input, stats.tokens.output, stats.duration) == (
        2,
        200,
        60,
        90,
    )
    assert stats.cost == pytest.approx((200 + 60 * 5 + 1000 * 0.1 + 500 * 2) / 1e6)
    assert (stats.models, stats.cost_is_lower_bound) == (["claude-haiku-4-5"], False)
    assert (answered.input, answered.result, answered.is_error, unanswered.result) == (
        tool["input"],
        "y" * 5000,
        True,
        None,
    )
    assert (one.final_text, one.project, one.session_id, len(one.entries)) == ("Looking.", "shop", SESSION, 7)


@pytest.mark.parametrize("rows", [[reply("Hi", stop=None)], [reply("Hi"), reply("Ho", model="unknown-9")]])
def test_a_cost_that_may_be_higher_is_marked(log, rows):
    assert read(write_log(log, rows))[0].stats.cost_is_lower_bound


@pytest.mark.parametrize(
    ("row", "turns"),
    [
        (user("Fix it"), 1),
        (
            user(
                [
                    {"type": "text", "text": "<ide_selection>x</ide_selection>"},
                    {"type": "text", "text": "Fix it"},
                ]
            ),
            1,
        ),
        (user("<command-message>review</command-message><command-name>/review</command-name>"), 1),
        (
            {
                "type": "attachment",
                "attachment": {"type": "queued_command", "commandMode": "prompt", "prompt": "And this"},
            },
            1,
        ),
        (
            {
                "type": "attachment",
                "attachment": {"type": "queued_command", "commandMode": "task-notification", "prompt": "x"},
            },
            0,
        ),
        (user("This session is being continued", isCompactSummary=True), 0),
        (user("Caveat", isMeta=True), 0),
        (user("Wake up", promptSource="system"), 0),
        (user("Done", origin={"kind": "task-notification"}), 0),
        *(
            (user(text), 0)
            for text in (
                "[Request interrupted by user for tool use]",
                "<local-command-stdout>x",
                "<bash-input>ls",
            )
        ),
        *(
            (user(text), 0)
            for text in ("<task-notification>x", "<teammate-message a>", "Stop hook feedback: x", "<tick>")
        ),
        (user("<system-reminder>x</system-reminder>"), 0),
    ],
)
def test_only_a_person_s_prompt_is_a_turn(log, row, turns):
    unanswered = [
        user("<command-name>/model</command-name>"),
        user("<local-command-stdout>set</local-command-stdout>"),
    ]
    assert read(write_log(log, [row, reply("Yes"), *unanswered]))[0].stats.turns == turns


LINKS = {
    "meta": ([result("t")], {"toolUseId": "t"}),
    "result row": ([result("t", toolUseResult={"agentId": "a1", "totalTokens": 7})], None),
    "result text": ([result("t", "Found.\nagentId: a1 (for resuming)")], None),
    "progress": (
        [
            {
                "type": "progress",
                "parentToolUseID": "t",
                "data": {"type": "agent_progress", "agentId": "a1", "message": reply("copy")},
            }
        ],
        None,
    ),
    "prompt": ([result("t")], None),
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("folder", [".", SESSION, f"{SESSION}/subagents"])
def test_a_subagent_is_found_in_each_layout_by_each_link(log, folder, link):
    rows, meta = LINKS[link]
    write_log(log, [user("Go"), spawn("t"), *rows, *used("TaskCreate"), reply("Done")])
    own = [user("Find the bug" if link == "prompt" else "Other words"), *used("Grep"), reply("Found")]
    file = write_log(log.parent / folder / "agent-a1.jsonl", own, isSidechain=True, agentId="a1")
    if meta:
        file.with_suffix(".meta.json").write_text(json.dumps(meta))
    for path in (log, log.parent):
        session, child = read(path, scope="both")
        assert (child.agent_id, child.subagent_type, child.description, child.parent, child.session_id) == (
            "a1",
            "Explore",
            "Search",
            session,
            SESSION,
        )
        assert (
            session.stats.tool_calls,
            session.total.tool_calls,
            session.total.subagents,
            session.total.tokens.output,
        ) == (2, 3, 1, 50)
        assert (child.scope, child.stats.turns, child.final_text) == ("subagent", 0, "Found")


def test_inline_subagents_and_a_rejected_spawn(log):
    first = user("Find the bug", isSidechain=True, parentUuid=None)
    rows = [user("Go"), spawn("no", name="Task"), result("no", error=True), spawn("t", name="Task"), first]
    (session,) = read(
        write_log(
            log,
            [*rows, reply("Found", isSidechain=True, parentUuid=first["uuid"]), result("t"), reply("Done")],
        )
    )
    (child,) = session.subagents
    assert (
        child.call_id,
        len(child.entries),
        session.stats.assistant_messages,
        session.total.assistant_messages,
    ) == ("t", 2, 3, 4)


def test_nested_agents_workflows_and_housekeeping(log):
    agents = log.with_suffix("") / "subagents"
    rows = [
        user("Go"),
        spawn("t"),
        result("t", toolUseResult={"agentId": "outer"}),
        call("w", "Workflow"),
        result("w", toolUseResult={"runId": "r1"}),
    ]
    write_log(log, rows)
    write_log(agents / "agent-outer.jsonl", [user("x"), spawn("n"), result("n", "agentId: inner")])
    write_log(agents / "agent-inner.jsonl", [user("y"), reply("Deep")])
    write_log(agents / "workflows/r1/agent-step.jsonl", [user("z"), reply("Step")])
    (agents / "workflows/r1/agent-step.meta.json").write_text('{"agentType": "Plan"}')
    write_log(agents / "workflows/r1/journal.jsonl", [user("no log")])
    write_log(agents / "agent-acompact-9f.jsonl", [user("Summarise"), reply("Summary")])
    write_log(log.parent / "agent-warm.jsonl", [user("Warmup"), reply("Ready")])
    write_log(log.parent / "memory/notes.jsonl", [user("no log")])
    (session,) = read(log.parent)
    assert {one.agent_id: (one.parent.agent_id, one.call_id) for one in session.descendants()} == {
        "outer": (None, "t"),
        "inner": ("outer", "n"),
        "step": (None, "w"),
    }
    assert (session.total.subagents, session.total.assistant_messages) == (3, 7)
    assert [one.agent_id for one in read(log.parent, scope="both", subagent_type="Plan")] == [None, "step"]


@pytest.mark.parametrize("new_uuids", [False, True])
def test_history_that_a_fork_copied_is_not_new(log, new_uuids):
    rows = [user("Go"), *used("Read"), reply("Done")]
    os.utime(write_log(log, rows), (1, 1))
    copied = [row | {"uuid": f"new-{row['uuid']}", "forkedFrom": {}} for row in rows] if new_uuids else rows
    write_log(log.with_name("fork.jsonl"), [*copied, user("More"), reply("Done again")], sessionId="fork")
    _, fork = read(log.parent)
    assert (fork.total.turns, fork.total.tokens.output) == (2, 30)
    assert (fork.new.turns, fork.new.tokens.output, fork.new.tool_calls) == (1, 10, 0)


def test_damage_is_a_warning_only_in_the_middle(log):
    lines = write_log(log, [user("Go"), reply("Done")]).read_text().splitlines(True)
    log.write_text("".join(lines) + '{"type": "assis')
    log.with_name("empty.jsonl").touch()
    with warnings.catch_warnings(action="error"):
        assert [one.stats.turns for one in read(log.parent)] == [1, 0]
    log.write_text(lines[0] + '{"type": \n' + lines[1])
    with pytest.warns(UserWarning, match="line 2 could not be read"):
        assert read(log)[0].final_text == "Done"


def test_a_codex_rollout(project):
    outputs = [
        "Exit code: 1\nOutput:\nno",
        "Exit code: 0\nOutput:\nExit code: 2",
        '{"metadata": {"exit_code": 3}}',
        [{"text": "Script failed"}],
    ]
    rows = [codex("session_meta", id="main", cwd="/home/dev/shop"), *codex_turn("t1", "Go", "Done")]
    for number, output in enumerate(outputs):
        rows.append(
            codex(
                "response_item",
                type="function_call",
                name="shell",
                call_id=str(number),
                arguments='{"command": ["ls"]}',
            )
        )
        rows.append(codex("response_item", type="function_call_output", call_id=str(number), output=output))
    rows.append(
        codex(
            "event_msg",
            type="mcp_tool_call_end",
            call_id="m",
            invocation={"server": "db", "tool": "query"},
            result={"Ok": {}},
        )
    )
    rows += [
        codex("event_msg", type="token_count", info=None),
        *[codex_tokens(100, 40, 5)] * 2,
        codex_tokens(300, 140, 9),
        codex("token_usage_record"),
    ]
    (one,) = read(write_log(project.root / "rollout-1-main.jsonl", rows))
    assert [call.is_error for call in one.tool_calls] == [True, False, True, True, False]
    assert (one.tool_calls[0].input, one.tool_calls[-1].name) == ({"command": ["ls"]}, "mcp__db__query")
    tokens = one.stats.tokens
    assert (
        one.stats.turns,
        one.stats.assistant_messages,
        tokens.input,
        tokens.cache_read,
        tokens.output,
    ) == (1, 1, 160, 140, 9)


def test_codex_subagents_archives_and_compressed_rollouts(project):
    home, turn = project.root / "codex", [*codex_turn("t1", "Go", "Done"), codex_tokens(100, 0, 5)]
    for folder in ("sessions/2026/12/01", "archived_sessions"):
        write_log(home / folder / "rollout-1-main.jsonl", [codex("session_meta", id="main"), *turn])
    spawned = codex(
        "session_meta", id="child", source={"subagent": {"thread_spawn": {"parent_thread_id": "main"}}}
    )
    write_log(
        home / "sessions/2026/12/01/rollout-2-child.jsonl",
        [spawned, *turn, *codex_turn("t2", "Look", "Seen"), codex_tokens(150, 0, 8)],
    )
    paginated = [
        codex("session_meta", id="cold"),
        codex("event_msg", type="item_completed", item={"type": "UserMessage", "content": [{"text": "Hi"}]}),
    ]
    cold = write_log(project.root / "cold", paginated, timestamp="2026-12-02T00:00:00Z")
    (home / "sessions/rollout-3-cold.jsonl.zst").write_bytes(zstandard.compress(cold.read_bytes()))
    main, old = read(home)
    assert "archived" not in str(main.path)
    assert (
        main.total.turns,
        main.total.subagents,
        main.total.tokens.output,
        main.subagents[0].final_text,
    ) == (1, 1, 8, "Seen")
    assert old.messages[0].text == "Hi"


def test_by_default_it_is_this_project_s_logs(project, monkeypatch):
    home = project.root.parent
    monkeypatch.setenv("CLAUDE_CONFIG_DIR", str(home / "claude"))
    monkeypatch.setenv("CODEX_HOME", str(home / "codex"))
    for name, folder in {
        "ours": project.root,
        "inner": project.root / "api",
        "other": f"{project.root}-two",
    }.items():
        encoded = "".join(letter if letter.isalnum() else "-" for letter in str(folder))
        write_log(
            home / "claude/projects" / encoded / f"{name}.jsonl",
            [user("Go")],
            cwd=str(folder),
            sessionId=name,
        )
        write_log(
            home / f"codex/sessions/rollout-{name}.jsonl",
            [codex("session_meta", id=f"x-{name}", cwd=str(folder))],
            timestamp="2026-12-09T00:00:00Z",
        )
    assert {one.session_id for one in read(None)} == {"ours", "inner", "x-ours", "x-inner"}
    assert {one.session_id for one in read(None, project="project-two", until="2026-12-05")} == {"other"}
    assert {one.agent for one in read(None, since="2026-12-05")} == {"codex"}


@pytest.mark.parametrize("budget", [0, 50, 400, 3000, 100_000])
def test_a_rendering_keeps_to_its_budget_and_to_both_ends(log, budget):
    rows = [
        user("First prompt"),
        *(row for n in range(200) for row in used("Bash", command=f"step {n}")),
        reply("Last words"),
    ]
    text = read(write_log(log, rows))[0].render(budget)
    assert len(text) <= budget
    assert budget < 400 or (text.startswith("USER: First prompt") and text.endswith("ASSISTANT: Last words"))
    assert ("left out" in text) == (budget in (50, 400, 3000))


WORDS = st.sampled_from(
    [
        "user",
        "assistant",
        "tool_use",
        "tool_result",
        "text",
        "Agent",
        "Workflow",
        "t",
        "event_msg",
        "response_item",
        "token_count",
        "function_call",
        "function_call_output",
        "session_meta",
        "progress",
        "attachment",
        "2026-12-01T10:00:00Z",
    ]
)
KEYS = st.sampled_from(
    [
        "type",
        "message",
        "content",
        "id",
        "name",
        "input",
        "text",
        "usage",
        "output_tokens",
        "uuid",
        "parentUuid",
        "isSidechain",
        "tool_use_id",
        "timestamp",
        "payload",
        "call_id",
        "output",
        "arguments",
        "info",
        "model",
        "agentId",
        "cwd",
    ]
)
VALUES = st.recursive(
    WORDS | st.none() | st.integers() | st.booleans() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=6),
    max_leaves=12,
)


def places(value):
    for key in (
        list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    ):
        yield value, key
        yield from places(value[key])


@pytest.mark.filterwarnings("ignore:.*usage of an unknown kind")
@given(st.booleans(), st.lists(st.tuples(st.integers(0, 500), VALUES), max_size=12))
def test_any_field_may_hold_anything(tmp_path_factory, is_codex, changes):
    rows = [
        user("Go"),
        spawn("t"),
        user("Find the bug", isSidechain=True),
        result("t", toolUseResult={"agentId": "a"}),
        reply("Done"),
    ]
    if is_codex:
        tool = codex("response_item", type="function_call", name="shell", call_id="t", arguments="{}")
        rows = [
            codex("session_meta", id="a"),
            *codex_turn("t", "Go", "Done"),
            tool,
            codex("response_item", type="function_call_output", call_id="t", output="x"),
            codex_tokens(9, 1, 1),
        ]
    rows = [row | {"timestamp": "2026-12-01T10:00:00Z"} for row in rows]
    for number, value in changes:
        spots = [spot for row in rows for spot in places(row)]
        owner, key = spots[number % len(spots)]
        owner[key] = value
    try:
        found = read(write_log(tmp_path_factory.mktemp("logs") / "log.jsonl", rows), scope="both")
    except EvalsError:
        return
    for one in found:
        assert 0 <= one.stats.tool_errors <= one.stats.tool_calls <= one.total.tool_calls
        assert len(one.render(200)) <= 200
    assert len(found[0].entries) == len(rows)
