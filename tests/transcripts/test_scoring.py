import pytest
import zstandard

from mcp_evals import Dataset, scorers
from tests.support.environments import Environment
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

EDIT, PYTEST = used("Edit", file_path="a.py"), used("Bash", command="cd api && uv run pytest -q")


@pytest.mark.parametrize(
    ("scorer", "rows", "value"),
    [
        (scorers.ended_with_answer(), [reply("Done"), user("<command-name>/exit</command-name>")], 1),
        (scorers.ended_with_answer(), [call("t", "Bash")], 0),
        (scorers.ended_with_answer(), [reply("Done"), user("And?")], 0),
        (scorers.ended_with_answer(), [reply("Wor"), user("[Request interrupted by user]")], 0),
        (scorers.ended_with_answer(), [reply("API Error", model="<synthetic>", isApiErrorMessage=True)], 0),
        (scorers.tool_success_rate(), [*EDIT, *PYTEST, *used("Read"), *used("Read", error=True)], 0.75),
        (scorers.tool_success_rate(), [reply("Done")], None),
        (scorers.turn_budget(1), [user("Again")], 0),
        (scorers.turn_budget(2), [user("Again")], 1),
        (scorers.cost_budget(0.0001), [reply("Done")], 0),
        (scorers.cost_budget(0.001), [reply("Done")], 1),
        (scorers.cost_budget(0.001), [reply("Done", model="unknown-9")], None),
        (scorers.no_repeated_calls(), [row for _ in range(3) for row in used("Bash", command="ls")], 0),
        (
            scorers.no_repeated_calls(),
            [
                row
                for n in range(3)
                for row in (*used("Edit", file_path=f"{n}.py"), *used("Bash", command="ls"))
            ],
            1,
        ),
        (scorers.tests_after_edits(), [*EDIT, *PYTEST, *used("Edit", file_path="README.md")], 1),
        (scorers.tests_after_edits(), [*PYTEST, *EDIT, *used("Bash", command="cat pytest.ini")], 0),
        (scorers.tests_after_edits("check.sh"), [*EDIT, *used("Bash", command="./check.sh")], 1),
        (scorers.tests_after_edits(), PYTEST, None),
    ],
)
def test_the_ready_scorers(project, scorer, rows, value):
    (case,) = Dataset.from_transcripts(write_log(project.root / "log.jsonl", [user("Go"), *rows]))
    assert scorer(case.input).value == value


@pytest.mark.parametrize(
    ("answer", "ran"),
    [
        ("Exit code 1\nPermission denied: 1 failed", True),
        ("Permission to use Bash has been denied because Claude Code is running in don't ask mode.", False),
        ("The user doesn't want to proceed with this tool use.", False),
        ("PreToolUse:Bash hook error: no tests here", False),
        ("exec command rejected by user", False),
        ("Exit code 127\nbash: pytest: command not found", False),
        (None, False),
    ],
)
def test_a_command_that_was_denied_did_not_run(project, answer, ran):
    rows = [
        user("Go"),
        *EDIT,
        PYTEST[0],
        *([result(PYTEST[0]["message"]["content"][0]["id"], answer, error=True)] if answer else []),
    ]
    (case,) = Dataset.from_transcripts(write_log(project.root / "log.jsonl", rows))
    assert case.input.tool_calls[1].ran == scorers.tests_after_edits()(case.input).value == ran


@pytest.fixture
def logs(project):
    write_log(
        project.root / f"logs/{SESSION}.jsonl",
        [user("A private prompt"), spawn("t"), result("t", "agentId: a1"), reply("Private words")],
    )
    write_log(
        project.root / f"logs/{SESSION}/subagents/agent-a1.jsonl",
        [user("Find it"), *used("Grep"), reply("Found")],
    )
    write_log(project.root / "logs/two.jsonl", [user("Go"), *EDIT], sessionId="two")
    return project.root / "logs"


@pytest.mark.anyio
@pytest.mark.quick
async def test_the_ready_set_needs_no_eval_file_and_history_keeps_no_conversation(project, logs):
    (run,) = project.json("transcripts", "logs")["runs"]
    assert (run["cases"]["passed"], run["cases"]["failed"], len(run["scorers"])) == (1, 1, 6)
    assert run["facts"]["tokens.output"]["total"] == 50
    assert project.cases()[SESSION]["facts"]["tools"]["calls"] == 2
    (both,) = project.json("transcripts", "logs", "--scope", "both")["runs"]
    for name in ("tokens.output", "tools.calls", "overview.subagents"):
        assert (both["cases"]["total"], both["facts"][name]["total"]) == (3, run["facts"][name]["total"])
    async with project.server() as tools:
        assert "2 cases: 1 passed, 1 failed" in await tools.text("run", target="transcripts", logs="logs")
        assert "No transcript in" in await tools.text("run", target="transcripts", error=True)
    assert not any(
        b"rivate" in file.read_bytes()
        for file in (project.root / ".mcp-evals").glob("*.db*")
        if file.is_file()
    )


def test_results_are_cached_until_a_log_or_the_code_changes(project, logs):
    project.write(
        "checks.py",
        "def short(input):\n    open('scored', 'a').write(input.session_id + '\\n')\n    return input.total.tool_calls < 3\n",
    )
    project.write_eval(
        "from checks import short\nEval('e', data=Dataset.from_transcripts('logs'), scorers=[short])"
    )

    def scored(*words):
        (project.root / "scored").unlink(missing_ok=True)
        return project.run(*words)["cases"]["passed"], sorted(project.lines("scored"))

    assert [scored(), scored(), scored("--no-cache")] == [
        (2, [SESSION, "two"]),
        (2, []),
        (2, [SESSION, "two"]),
    ]
    write_log(logs / SESSION / "subagents/agent-a1.jsonl", [user("Find it"), *used("Grep"), *used("Read")])
    assert scored() == (1, [SESSION])
    project.edit("checks.py", "< 3", "< 9")
    assert scored() == (2, [SESSION, "two"])


def test_two_tasks_on_one_line_do_not_share_their_results(project, logs):
    script = """
        from mcp_evals import Dataset, Eval, run, scorer
        data, score = Dataset.from_transcripts("logs"), scorer(lambda output: output, name="s")
        for task in (lambda log: 1), (lambda log: 0):
            print(run(Eval("e", data=data, task=task, scorers=[score])).cases.passed)
    """
    assert project.python(script).stdout.split() == ["2", "0"]


def test_two_periods_get_an_unpaired_test(project):
    for day in range(1, 17):
        rows = [user("Go"), *used("Read"), *([reply("Done")] if day > 8 else [])]
        write_log(
            project.root / f"logs/{day}.jsonl",
            rows,
            sessionId=f"s{day}",
            timestamp=f"2026-11-{day:02}T10:00:00Z",
        )
    project.cli("transcripts", "logs", "--until", "2026-11-09")
    assert "+1.000, improved" in project.text("transcripts", "logs", "--since", "2026-11-09")
    found = project.json("compare")
    assert (found["unpaired"], found["paired"]) == (True, 0)
    assert found["scorers"]["ended_with_answer"]["p_value"] == pytest.approx(2 / 12870)


def test_the_scaffold_runs_a_judge_reads_the_conversation_and_damage_is_reported(project, logs, scripted):
    path = project.json("scaffold", "transcript", "--data", "logs")["path"]
    project.edit(
        path,
        "read_before_editing,",
        f"read_before_editing, scorers.judge('It finished.', **{scripted.endpoint()}),",
    )
    (logs / "two.jsonl").write_text("{broken\n" + (logs / "two.jsonl").read_text())
    run = project.run()
    assert (run["scorers"]["read_before_editing"]["scored"], run["scorers"]["judge"]["scored"]) == (1, 2)
    assert any("ASSISTANT: Private words" in scripted.prompt(number) for number in (0, 1))
    assert "two.jsonl: line 1 could not be read" in run["warnings"][0]


def test_a_text_scorer_and_a_faulty_enricher_say_what_is_wrong(project, logs):
    project.write_eval(
        "Eval('e', data=Dataset.from_transcripts('logs'), scorers=[scorers.contains('logs')], enrich=[lambda input: input.nothing])"
    )
    text = project.text("run", code=3)
    assert "Add task=lambda t: t.final_text" in text
    assert "raised on 2 cases. First: AttributeError" in text
    assert project.text("transcripts", "--since", "yesterday", code=2).startswith(
        "Could not start: transcripts: since takes"
    )


def test_logs_are_read_in_an_environment_with_no_packages(project):
    Environment(project.root / ".venv")
    rows = [codex("session_meta", id="cold"), *codex_turn("t", "Go", "Done"), codex_tokens(1_000_000, 0, 0)]
    plain = write_log(project.root / "plain", rows)
    write_log(project.root / "logs/session.jsonl", [user("Go"), reply("Done")])
    (project.root / "logs/rollout-cold.jsonl.zst").write_bytes(zstandard.compress(plain.read_bytes()))
    run = project.json("transcripts", "logs")["runs"][0]
    assert run["cases"]["passed"] == 2
    assert project.cases()["cold"]["facts"]["tokens"]["cost_usd"] == 0.25
