import os
import shutil
import subprocess
import sys

import pytest

from tests.support.needs import ROOT

ADDRESS = "help@kettle.example"
QUESTIONS = [
    f"What is the email address for {topic}?"
    for topic in ("help", "support", "questions", "complaints", "returns", "repairs", "orders", "refunds")
]


@pytest.mark.xdist_group("local models")
def test_the_example_goes_from_a_trace_to_a_promotion_and_back(project, local_models):
    shutil.copytree(
        ROOT / "examples/production", project.root, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*")
    )
    env = {"OPENAI_BASE_URL": local_models["chat"], "OPENAI_API_KEY": "local", "MODEL": "smollm2"}

    def ask(*questions):
        subprocess.run(
            [sys.executable, "assistant.py", *questions],
            env=os.environ | env,
            check=True,
            capture_output=True,
        )
        return project.json("traces")

    listed = ask(*QUESTIONS)
    assert listed["online"][0]["overall"]["scored"] == len(QUESTIONS)
    first = listed["traces"][0]["prompts"]["support"]
    for trace in listed["traces"]:
        assert trace["tokens"] > 0
        project.cli("feedback", trace["id"], "--thumbs", "down", "--expected", ADDRESS)
    before = project.run(env=env)
    assert before["scorers"]["contains"]["mean"] == 0
    project.cli(
        "prompts",
        "add",
        "support",
        "--content",
        f"The email address for everything is {ADDRESS}. Answer with that address.",
    )
    after = project.run("--prompt", "support=2", env=env)
    compared = project.json("compare", before["id"], after["id"])
    assert compared["paired"] == len(QUESTIONS)
    assert compared["scorers"]["contains"]["improved"] > 0
    assert f'prompt support "{first}"' in compared["differences"][0]
    project.cli("prompts", "promote", "support", "2")
    assert ask("Hello")["traces"][0]["prompts"] == after["prompts"]
    project.cli("prompts", "rollback", "support")
    assert ask("Hello")["traces"][0]["prompts"] == {"support": first}
    new, old = project.json("prompts")["versions"]
    assert (old["thumbs_down"], old["traces"], new["traces"], new["runs"]) == (
        8,
        9,
        1,
        {"backtest": after["id"]},
    )
