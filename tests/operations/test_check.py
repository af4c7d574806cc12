def findings(project, code=0):
    return {
        finding["code"]: finding["message"]
        for info in project.json("check", code=code)["evals"]
        for finding in info["findings"]
    }


def test_weak_cases_are_reported_and_no_task_runs(project):
    project.write_eval("""
        from typing import Literal
        from mcp_evals import TODO

        def task(text) -> Literal["a", "b", "c"]:
            os._exit(1)

        cases = [Case("x", "a", {"purpose": "happy path"}), Case("x", "a"), Case("y", "a"), Case("y", "b"), Case("z"), Case(TODO, "c")]
        Eval("weak", data=cases, task=task, scorers=[scorers.exact_match()])
    """)
    found = findings(project)
    assert set(found) == {
        "unfilled",
        "no_expected",
        "duplicate",
        "contradictory",
        "labels_uncovered",
        "purposes_uncovered",
        "single_scorer",
        "too_small",
    }
    assert '"x"' in found["duplicate"]
    assert '"y"' in found["contradictory"]
    assert "the label c." in found["labels_uncovered"]
    assert "adversarial, boundary, negative" in found["purposes_uncovered"]
    assert not (project.root / ".mcp-evals").exists()


def test_a_sound_eval_has_no_findings(project):
    project.write_eval(
        "Eval('sound', data=[Case(str(n), str(n)) for n in range(300)], scorers=[scorers.exact_match(), scorers.numeric()])"
    )
    assert findings(project) == {}
    assert "sound · main_eval.py:2 · 300 cases · scorers exact_match, numeric" in project.text("check")


def test_errors_name_their_line_and_remedy(project):
    project.write_eval(
        "def fair(output, expcted): ...\nEval('a', data=[Case(1)], scorers=[fair])", "a_eval.py"
    )
    project.write_eval(
        "Eval('b', data=[Case(1)], scorers=[scorers.judge('Is {{ouput}} kind?', model='openai/gpt-4o-mini')])",
        "b_eval.py",
    )
    text = project.text("check", code=2)
    assert (
        "a_eval.py:3: The scorer fair has the parameter 'expcted', which nothing supplies. Did you mean expected?"
        in text
    )
    assert "Set OPENAI_API_KEY" in text
    assert "Did you mean output?" in text


def test_the_likely_cost_comes_from_earlier_runs(project, scripted):
    project.write_eval(
        f"Eval('paid', data=[Case(n) for n in range(10)], scorers=[scorers.judge('Good.', **{scripted.endpoint()})])"
    )
    spent = project.run("--limit", 2)["cost_usd"]
    (info,) = project.json("check")["evals"]
    assert round(info["likely_cost_usd"] / spent, 6) == 5
    assert len(scripted.requests) == 2


def test_a_todo_in_the_task_skips_every_case(project):
    project.write(
        "bot.py",
        "class Bot:\n    def __init__(self, name): raise SystemExit\n    def reply(self, text: str) -> str: ...",
    )
    project.write("cases.csv", "question,answer\nhi,ho")
    project.cli("scaffold", "bot:Bot.reply", "--data", "cases.csv")
    assert "unfilled_task" in findings(project)
    assert project.run()["cases"]["skipped"] == 1


def test_an_expected_label_that_the_task_cannot_give_is_named(project):
    project.write_eval("""
        from typing import Literal
        def task(text) -> Literal["a", "b"]: ...
        Eval("e", data=[Case(1, "a"), Case(2, "b "), Case(3, "B")], task=task, scorers=[scorers.exact_match()])
    """)
    assert findings(project)["labels_unknown"].startswith('Cases expect "B", "b ", which')
