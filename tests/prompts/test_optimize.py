import re
import threading

import pytest

from mcp_evals.operations.production.optimize import held_out

HELD = {f"item-{n}" for n in range(40) if held_out(f'"item-{n}"')}


@pytest.fixture
def optimize(project, scripted):
    project.write(
        "mcp-evals.toml", 'model = "{model}"\napi_base = "{api_base}"'.format(**scripted.endpoint())
    )
    project.write_eval("""
        from mcp_evals import prompt

        def task(item):
            text = prompt("p", "Wrong {{x}}", {"x": ""})
            return "general" in text or item in text.split()

        Eval("e", data=[Case(f"item-{n}", True) for n in range(40)], task=task, scorers=[scorers.exact_match()])
    """)
    return lambda *words: project.json("prompts", "optimize", "p", "--eval", "e", *words)


def test_a_rewrite_that_wins_on_held_out_cases_is_offered_and_not_promoted(project, scripted, optimize):
    scripted.say(
        "<prompt>Drops the variable, in general</prompt>",
        "<prompt>Still wrong {{x}}</prompt>",
        "Sure: <prompt>In general {{x}}</prompt>",
    )
    found = optimize()
    assert ([one["training_mean"] for one in found["candidates"]], found["offered"]) == ([0, 1], 3)
    assert found["held_out"]["exact_match"]["improved"] == len(HELD)
    shown = {item for number in range(3) for item in re.findall(r"item-\d+", scripted.prompt(number))}
    assert shown
    assert not shown & HELD
    assert not (project.root / "mcp-evals-prompts.json").exists()
    assert project.run()["comparison"]["verdict"] == "identical"


def test_a_rewrite_that_only_learns_the_examples_is_not_offered(scripted, optimize):
    scripted.say(lambda body: "<prompt>" + " ".join(re.findall(r"item-\d+", str(body))) + " {{x}}</prompt>")
    found = optimize("--candidates", 1)
    assert found["candidates"][0]["training_mean"] > 0.4
    assert (found["offered"], found["held_out"]["exact_match"]["verdict"]) == (None, "identical")


def test_the_budget_covers_the_rewriting(scripted, optimize):
    scripted.say(*(f"<prompt>Try {n} {{{{x}}}}</prompt>" for n in range(10)))
    found = optimize("--candidates", 10, "--max-cost", 0.0003)
    assert (len(scripted.requests), found["cost_usd"]) == (2, pytest.approx(0.00042))


@pytest.mark.anyio
async def test_over_mcp_it_is_a_job_with_a_budget(project, scripted, optimize):
    released = threading.Event()
    scripted.say(lambda _: released.wait(60) and "<prompt>In general {{x}}</prompt>")
    asked = {"action": "optimize", "name": "p", "eval": "e"}
    async with project.server() as tools:
        assert "needs a budget" in await tools.text("prompts", error=True, **asked)
        outside = asked | {"eval": "../other_eval.py", "max_cost": 1}
        assert "outside the project" in await tools.text("prompts", error=True, **outside)
        begun = await tools.json("prompts", max_cost=0.0003, wait=0, **asked)
        assert "still running" in await tools.text("results", run=begun["id"])
        released.set()
        found = await tools.json("results", run=begun["id"], wait=120)
    assert (found["offered"], len(scripted.requests)) == (2, 2)
