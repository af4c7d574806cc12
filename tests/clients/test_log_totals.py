"""The totals of the logs that the real clients write equal what the scripted model sent."""

import json
import subprocess

import pytest

from mcp_evals import Dataset, scorers
from tests.clients.machine import call
from tests.support.project import COMMAND

TOKENS_PER_CALL = 1050


def tokens_of(stats):
    return stats.tokens.prompt + stats.tokens.output


def read(folder, **options):
    return [case.input for case in Dataset.from_transcripts(folder, **options)]


def test_codex_resumes_forks_compacts_and_reviews(project, git, machine):
    subprocess.run([*git, "init", "-q"], cwd=project.root, check=True)
    machine.trust(project.root)

    def codex(*words, script=(), code=0):
        # Otherwise it waits seconds to send analytics, with no network.
        command = [
            "codex",
            "exec",
            "--json",
            "--model=gpt-5.1-codex",
            "-c",
            "analytics.enabled=false",
            *words,
        ]
        session = machine.run(command, project.root, script, code)
        return json.loads(session.stdout.splitlines()[0])["thread_id"], len(session.requests)

    first, started = codex("Go", script=[call("exec_command", {"cmd": "true"})])
    _, resumed = codex("resume", first, "Go on")
    fork, forked = codex("fork", first, "Try another way")
    _, compacted = codex("-c", "model_auto_compact_token_limit=500", "resume", fork, "Go on")
    review, reviewed = codex("review", "--uncommitted")
    no_quota = {"refuse": "No quota", "code": "insufficient_quota", "status": 429}
    refused, _ = codex("fork", first, "Once more", script=[no_quota] * 2, code=1)
    assert (started, compacted) == (2, 2)

    calls = {first: started + resumed, fork: forked + compacted, review: reviewed, refused: 0}
    sessions = read(machine.home / ".codex/sessions")
    assert [(one.session_id, tokens_of(one.total)) for one in sessions] == [
        (name, count * TOKENS_PER_CALL) for name, count in calls.items()
    ]
    assert not any(one.total.cost_is_lower_bound for one in sessions)
    assert sum(one.new.cost for one in sessions) == pytest.approx(
        sum(calls.values()) * (1000 * 1.25 + 50 * 10) / 1e6
    )
    assert scorers.ended_with_answer()(sessions[-1]).reason == "it ends with an API error"


def test_claude_code_forks_before_and_after_a_compaction(project, machine):
    def claude(*words):
        session = machine.run(["claude", "--output-format=json", "-p", *words], project.root)
        return json.loads(session.stdout)["session_id"]

    first = claude("Go")
    early = claude("Try another way", "--resume", first, "--fork-session")
    claude("Go on", "--resume", first)
    claude("/compact", "--resume", first)
    late = claude("Try a third way", "--resume", first, "--fork-session")

    sessions = read(machine.home / ".claude/projects")
    assert {one.session_id: (tokens_of(one.new), one.new.cost_is_lower_bound) for one in sessions} == {
        # The compaction's own call is not in the log.
        first: (2 * TOKENS_PER_CALL, True),
        early: (TOKENS_PER_CALL, False),
        late: (TOKENS_PER_CALL, False),
    }


def test_a_trial_s_cost_is_at_least_if_its_log_s_is(project, machine):
    project.write("repo/a.py", "")
    project.write_eval(
        """
        from mcp_evals import tasks
        work = tasks.coding_agent("claude", workspace="repo", allowed_tools=["Bash"])
        Eval("work", data=[Case("Go")], task=work, scorers=[scorers.cost_budget(5)], timeout=300)
        """
    )
    row = json.dumps({"type": "side-call", "usage": {"input_tokens": 9}})
    append = project.write(
        "append.sh",
        f"""for log in "$CLAUDE_CONFIG_DIR"/projects/*/*.jsonl; do echo '{row}' >> "$log"; done""",
    )
    script = [call("Bash", {"command": f"sh {append}"})]
    session = machine.run([*COMMAND, "run", "--json", "--max-cost=5"], project.root, script)

    (run,), (trial,) = json.loads(session.stdout)["runs"], project.cases()["Go"]["trials"]
    assert (run["tokens"], run["cost_usd"]) == (2 * TOKENS_PER_CALL, None)
    assert run["least_cost_usd"] == pytest.approx(trial["output"]["cost_usd"])
    assert trial["scores"]["cost_budget"]["reason"].startswith("it cost at least $0.")
