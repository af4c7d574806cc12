"""Each model call counts once, and is priced as a metered call is."""

import pytest

from mcp_evals import Dataset, scorers
from mcp_evals.calls.prices import price_of
from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.core.current_settings import current_settings
from tests.support.logs import SESSION, codex, codex_turn, reply, result, spawn, used, user, write_log


def uuid7(time):
    return f"01a2ac17-{time:04x}-7000-8000-000000000000"


PARENT, CHILD = uuid7(1), uuid7(5)
SPAWNED = {"source": {"subagent": {"thread_spawn": {"parent_thread_id": PARENT}}}}


def meta(id, **more):
    return codex("session_meta", id=id, **more)


def record(thread, name, tokens, **more):
    usage = {"input_tokens": tokens, **more}
    return codex("token_usage_record", thread_id=thread, response_id=name, usage=usage)


def running(total, last):
    info = {"total_token_usage": {"input_tokens": total}, "last_token_usage": {"input_tokens": last}}
    return codex("event_msg", type="token_count", info=info)


def turn(thread, name, tokens, total):
    return [*codex_turn(name, "Go", "Done"), record(thread, f"r{total}", tokens), running(total, tokens)]


def read(path, **options):
    return [case.input for case in Dataset.from_transcripts(path, **options)]


def numbered(rows):
    return [row | {"ordinal": number} for number, row in enumerate(rows)]


@pytest.fixture
def rollout(project):
    def write(number, rows, records=True):
        kept = [row for row in rows if records or row["type"] != "token_usage_record"]
        path = project.root / f"sessions/2026/12/0{number}/rollout-{number}.jsonl"
        return write_log(path, kept, timestamp=f"2026-12-0{number}T10:00:00Z")

    return write


HISTORY = [*turn(PARENT, uuid7(2), 50_000, 50_000), *turn(PARENT, uuid7(3), 150_000, 200_000)]
OWN = turn(CHILD, uuid7(6), 10_000, 210_000)
FORK = meta(CHILD, forked_from_id=PARENT)
CHILDREN = {
    "fork that points at its history": [FORK, *OWN],
    "fork that copies it": [FORK, meta(PARENT), *HISTORY, *OWN],
    "fork that does not say so": [meta(CHILD), meta(PARENT), *HISTORY, *OWN],
    "subagent": [meta(CHILD, **SPAWNED), *OWN],
    "subagent with a copy": [meta(CHILD, forked_from_id=PARENT, **SPAWNED), *HISTORY, *OWN],
    "subagent with a boundary": numbered(
        [meta(CHILD, subagent_history_start_ordinal=2, **SPAWNED), running(200_000, 150_000), *OWN]
    ),
    "migrated subagent": numbered([meta(CHILD, subagent_history_start_ordinal=99, **SPAWNED), *OWN]),
    "review": [meta(CHILD, parent_thread_id=PARENT, source={"subagent": "review"}), *OWN],
    "guardian": [meta(CHILD, session_id=PARENT, source={"subagent": {"other": "guardian"}}), *OWN],
    "continuation": [
        meta(PARENT, history_base={"thread_id": PARENT}),
        *turn(PARENT, uuid7(6), 10_000, 210_000),
    ],
}


@pytest.mark.parametrize("records", [True, False])
@pytest.mark.parametrize("kind", CHILDREN)
def test_a_rollout_counts_only_its_own_calls(project, rollout, kind, records):
    child = rollout(2, CHILDREN[kind], records)
    (without_parent,) = read(child)
    assert (without_parent.total.tokens.input, without_parent.total.assistant_messages) == (10_000, 1)
    parent = rollout(1, [meta(PARENT), *HISTORY], records)
    is_fork = kind.startswith("fork")
    totals = [one.total.tokens.input for one in read(project.root / "sessions")]
    assert totals == ([200_000, 10_000] if is_fork else [210_000])
    assert [read(path)[0].total.tokens.input for path in (parent, child)] == [totals[0], 10_000]
    both = [one.new for one in read(project.root / "sessions", scope="both")]
    assert sum(new.tokens.input for new in both) == 210_000
    assert not any(new.cost_is_lower_bound for new in both)


@pytest.mark.parametrize("first", [meta(CHILD, forked_from_id=PARENT), meta(CHILD, **SPAWNED), meta(PARENT)])
@pytest.mark.parametrize("names", [("t1", "t2"), (None, None)])
def test_a_copy_is_known_by_the_parent_s_log_where_ids_tell_nothing(project, rollout, first, names):
    history = turn(PARENT, names[0], 200, 200)
    rollout(1, [meta(PARENT), *history], records=False)
    rollout(2, [first, *history, *turn(CHILD, names[1], 10, 210)], records=False)
    totals = [one.total for one in read(project.root / "sessions")]
    assert (sum(one.tokens.input for one in totals), sum(one.assistant_messages for one in totals)) == (
        210,
        2,
    )


def test_a_fork_that_no_model_answered_used_nothing(rollout):
    failure = codex("event_msg", type="task_complete", error={"message": "You've hit your usage limit."})
    (fork,) = read(rollout(2, [FORK, *OWN[:3], running(200_000, 150_000), failure]))
    assert (fork.total.tokens.input, fork.messages[-1].text) == (0, "You've hit your usage limit.")


@pytest.mark.parametrize(("error", "value"), [({"codex_error_info": "usage_limit_exceeded"}, 0), (None, 1)])
def test_a_turn_that_fails_after_some_words_has_no_answer(rollout, error, value):
    (one,) = read(rollout(1, [meta(PARENT), *HISTORY, codex("event_msg", type="task_complete", error=error)]))
    assert scorers.ended_with_answer()(one).value == value


COMPACTING = record(PARENT, "c", 200)
COMPACTED = codex(
    "compacted", message="", compaction_response_id="c", latest_token_usage_record=COMPACTING["payload"]
)
GUARDED = codex(
    "event_msg",
    type="raw_response_completed",
    response_id="g",
    guardian={"model": "gpt-5-mini"},
    token_usage={"input_tokens": 7},
)


@pytest.mark.parametrize(
    ("rows", "tokens", "at_least"),
    [
        ([record(PARENT, "a", 200), running(200, 200), COMPACTING, COMPACTED, running(200, 0)], 400, False),
        ([COMPACTED], 200, False),
        ([running(200, 200), codex("compacted", message=""), running(210, 10)], 210, True),
        ([running(200, 200), running(400, 200), codex("compacted", message="So far")], 400, False),
        ([running(200, 200), *turn(PARENT, "resumed by a newer Codex", 10, 210)], 210, False),
        ([running(200, 200), running(10, 10), running(30, 30)], 240, False),
        ([running(200, 10)], 10, True),
        ([COMPACTING, COMPACTING], 200, False),
        ([*turn(PARENT, "u", 5, 5)[:5], COMPACTING, GUARDED], 207, True),
        ([record(PARENT, "a", 200, video_tokens=5)], 200, True),
        ([COMPACTING, codex("new_setting", max_output_tokens=5)], 200, False),
    ],
)
def test_the_calls_of_one_rollout(rollout, rows, tokens, at_least):
    total = read(rollout(1, [meta(PARENT), *codex_turn("t", "Go", "Done"), *rows]))[0].total
    assert (total.tokens.input, total.cost_is_lower_bound) == (tokens, at_least)


def test_a_server_may_give_every_response_one_id(rollout):
    rows = [record(PARENT, "same", 10) for _ in range(2)]
    for number, row in enumerate(rows, 1):
        row["payload"]["thread_token_usage"] = {"input_tokens": 10 * number}
    assert read(rollout(1, [meta(PARENT), *rows]))[0].total.tokens.input == 20


def test_a_guardian_s_call_is_in_two_logs(rollout):
    parent = rollout(1, [meta(PARENT), *HISTORY, GUARDED])
    rollout(2, [*CHILDREN["guardian"][:2], record(CHILD, "g", 7)])
    total = read(parent)[0].total
    assert (total.tokens.input, total.subagents, total.cost_is_lower_bound) == (200_007, 0, False)


@pytest.mark.parametrize(
    "rows",
    [
        [meta(PARENT), *HISTORY, codex("side_call", usage={"input_tokens": 9})],
        [meta(PARENT), *HISTORY, codex("event_msg", type="side_call", calls=[{"output_tokens": 9}])],
        [user("Go"), reply("Done"), {"type": "side-call", "message": {"usage": {"inputTokens": 9}}}],
    ],
)
def test_usage_in_a_row_of_an_unknown_kind_makes_the_cost_at_least(project, rows):
    (one,) = read(write_log(project.root / "log.jsonl", rows))
    with pytest.warns(UserWarning, match=f"line {len(rows)} holds usage of an unknown kind"):
        assert "at least $0." in scorers.cost_budget(0.00001)(one).reason


@pytest.mark.parametrize("records", [True, False])
def test_codex_s_tier_cache_writes_and_searches_are_priced(rollout, records):
    usage = {"input_tokens": 1000, "cached_input_tokens": 100, "cache_write_input_tokens": 200}
    search = codex("response_item", type="web_search_call", action={"type": "search"})
    rows = [
        meta(PARENT),
        codex("turn_context", model="gpt-5-mini"),
        codex("event_msg", type="thread_settings_applied", thread_settings={"service_tier": "priority"}),
        search,
        codex("token_usage_record", response_id="a", usage=usage),
        codex("event_msg", type="token_count", info={"total_token_usage": usage, "last_token_usage": usage}),
    ]
    total = read(rollout(1, rows, records))[0].total
    sent = {"input_tokens": 1000, "input_tokens_details": {"cached_tokens": 100, "cache_write_tokens": 200}}
    price = price_of(
        "gpt-5-mini",
        read_usage({"usage": sent, "service_tier": "priority", "output": [search["payload"]]}),
        current_settings(),
    )
    assert (total.tokens.input, total.tokens.cache_write) == (700, 200)
    assert (total.cost, total.cost_is_lower_bound) == (pytest.approx(price.usd), bool(price.unknown))
    assert total.cost > 1000 * 0.25 / 1e6


def test_an_advisor_s_tokens_are_counted_at_its_own_price(project):
    advice = {
        "type": "advisor_message",
        "model": "claude-opus-4-5",
        "input_tokens": 1000,
        "output_tokens": 20,
    }
    steps = [{"type": "message", "input_tokens": 100, "output_tokens": 10}, advice]
    total = read(write_log(project.root / "log.jsonl", [reply("Done", usage={"iterations": steps})]))[0].total
    assert total.cost == pytest.approx((100 + 10 * 5 + 1000 * 5 + 20 * 25) / 1e6)
    assert (total.tokens.input, total.models) == (1100, ["claude-haiku-4-5", "claude-opus-4-5"])


def test_claude_code_s_forks_of_forks_and_their_subagents_repeat_nothing(project):
    def session(name, minute, rows):
        write_log(project.root / f"logs/{name}/subagents/agent-a1.jsonl", [start[1], *looked], sessionId=name)
        write_log(
            project.root / f"logs/{name}.jsonl",
            rows,
            sessionId=name,
            timestamp=f"2026-12-01T10:0{minute}:00Z",
        )

    start, looked = [user("Go"), spawn("t"), result("t", "agentId: a1")], used("Grep")
    second = [*start, reply("Second")]
    session(SESSION, 0, start)
    session("second", 1, second)
    session("third", 2, [*start, reply("Third")])
    session("fourth", 3, [*second, reply("Fourth")])
    for scope in ("session", "both"):
        assert sum(one.new.tokens.output for one in read(project.root / "logs", scope=scope)) == 50
        assert sum(one.new.subagents for one in read(project.root / "logs", scope=scope)) == 1


def test_a_subagent_whose_session_is_missing_is_not_left_out_in_silence(project):
    write_log(project.root / "logs/a.jsonl", [user("Go"), reply("Done")])
    write_log(
        project.root / "logs/gone/subagents/agent-a1.jsonl", [user("Look"), reply("Seen")], sessionId="gone"
    )
    assert "whose session is missing are left out" in project.text("transcripts", "logs")


@pytest.mark.parametrize(
    "rows",
    [
        [spawn("t"), result("t", "agentId: gone")],
        [{"type": "attachment", "attachment": {"type": "new", "usage": {"input_tokens": 9}}}],
        [{"type": "progress", "data": {"type": "new", "usage": {"input_tokens": 9}}}],
    ],
)
@pytest.mark.filterwarnings("ignore:.*unknown kind")
def test_calls_of_which_a_log_only_hints_make_the_cost_at_least(project, rows):
    (one,) = read(write_log(project.root / "log.jsonl", [user("Go"), *rows, reply("Done")]))
    assert one.total.cost_is_lower_bound


@pytest.mark.parametrize("is_counted", [False, True])
def test_a_reply_of_codex_without_counts_is_not_free(rollout, is_counted):
    asked = [codex("turn_context", model="gpt-5"), codex("event_msg", type="user_message", message="Go")]
    turn = [*asked, codex("response_item", type="message", role="assistant", content="Done")]
    rows = [meta(PARENT), *turn, record(PARENT, "a", 5), *turn, *[record(PARENT, "b", 5)] * is_counted]
    assert read(rollout(1, rows))[0].total.cost_is_lower_bound != is_counted


def test_a_run_s_total_says_when_the_cost_is_only_a_least_amount(project):
    write_log(
        project.root / "logs/a.jsonl",
        [user("Go"), reply("Done"), {"type": "new", "usage": {"input_tokens": 9}}],
    )
    assert "tokens.cost_usd at least 0." in project.text("transcripts", "logs")


@pytest.mark.parametrize(("stated", "at_least"), [(10, False), (60, True)])
def test_calls_that_only_claude_code_s_own_total_shows_make_the_cost_at_least(project, stated, at_least):
    own_total = {"type": "cost-state", "modelUsage": {"claude-haiku-4-5": {"outputTokens": stated}}}
    (one,) = read(write_log(project.root / "log.jsonl", [user("Go"), reply("Done"), own_total]))
    assert one.total.cost_is_lower_bound == one.new.cost_is_lower_bound == at_least


@pytest.mark.parametrize(("model", "at_least"), [("gpt-5", False), ("gpt-5-mini", True)])
def test_a_compaction_before_a_change_of_model_has_no_sure_price(rollout, model, at_least):
    compaction = record(PARENT, "c", 9)
    compaction["payload"]["model"] = model
    first = [codex("turn_context", turn_id="a", model="gpt-5"), record(PARENT, "r", 5)]
    (one,) = read(
        rollout(1, [meta(PARENT), *first, codex("event_msg", type="task_started", turn_id="b"), compaction])
    )
    assert one.total.cost_is_lower_bound == at_least


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ([user("/skill", rowSource="local")], None),
        (
            [
                user("Go"),
                reply({"type": "tool_use", "id": "t", "name": "StructuredOutput", "input": {}}),
                result("t", "ok"),
            ],
            1,
        ),
    ],
)
def test_a_local_command_or_a_structured_answer_is_no_failure_to_answer(project, rows, value):
    (one,) = read(write_log(project.root / "log.jsonl", rows))
    assert scorers.ended_with_answer()(one).value == value
