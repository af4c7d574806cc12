import json
import os
import re
from pathlib import Path

import pytest

from tests.dashboard.test_review import press
from tests.support.logs import reply, user, write_log


@pytest.fixture
def judged(project, scripted):
    project.write(
        "mcp-evals.toml", 'model = "{model}"\napi_base = "{api_base}"'.format(**scripted.endpoint())
    )
    scripted.say(lambda body: json.dumps({"reason": "so", "score": 0.9 if "good" in str(body) else 0.1}))
    return project


def figure(page, title):
    return page.locator(f"dt:text-matches('^{title}') + dd").all_text_contents()


def test_fractional_scores_are_reviewed_by_their_rubric_and_the_labels_outlast_clean(judged, serve, page):
    judged.write_eval("""
        data = [Case(f"{word} {n}", "kindly") for n in range(2) for word in ("good", "poor")]
        Eval("e", data=data, task=str, scorers=[scorers.judge("Is {{output}} said {{expected}}?")])
    """)
    home, run = serve(), judged.run()["id"]
    page.goto(f"{home}runs/{run}/review")
    assert page.text_content("#criterion pre") == "Is [output] said kindly?"
    for name, text in {"note": "a long thought", "expected": "better", "save_to": "more.jsonl"}.items():
        page.fill(f"[name={name}]", text)
    page.keyboard.press("Enter")
    press(page, "p", "1 of 4 labelled")
    assert "did not read more.jsonl" in page.text_content("#untested")
    press(page, "u", "0 of 4 labelled")
    assert [page.input_value(f"[name={name}]") for name in ("note", "expected")] == [
        "a long thought",
        "better",
    ]
    for count in range(1, 5):
        press(page, "p" if "good" in page.text_content("#outputs pre") else "f", f"{count} of 4 labelled")
    assert re.search(r"0\.[19]00, where 0.500 passes", page.text_content("#last"))
    page.goto(home + "agreement")
    assert [figure(page, title) for title in ("Agreement", "Too high", "Too low")] == [
        ["1.000"],
        ["0"],
        ["0"],
    ]
    assert "no lean (0 too high, 0 too low)" in judged.here.text("feedback")
    case = judged.cases()["good 0"]["id"]
    judged.here.cli("feedback", "--case", case, "--score", 0)
    page.reload()
    assert page.locator(".item a").count() == 1
    judged.here.cli("clean", "--yes", "--references")
    page.reload()
    assert "its run was removed" in page.text_content(".item")
    assert page.locator("main a").count() == 0


def test_a_person_chooses_by_the_typed_criterion_and_over_the_judges_pairs(judged, scripted, serve, page):
    scripted.say(lambda body: json.dumps({"reason": "warmer", "choice": "AB"["!\\n</output_B" in str(body)]}))
    judged.write_eval("""
        def task(n):
            if os.environ.get("EDITED") and n < 4:
                return f"{1 / n}!"
            return "plain"
        Eval("e", data=[Case(n) for n in range(8)], task=task)
    """)
    old, new = judged.run()["id"], judged.run(env={"EDITED": "1"}, code=3)["id"]
    home = serve()
    page.goto(f"{home}compare?baseline={old}&candidate={new}")
    page.fill("[name=criterion]", "Warm.")
    page.click("text=Choose for yourself")
    assert page.text_content("#criterion pre") == "Warm."
    for count in range(1, 4):
        press(page, "a" if page.text_content("#outputs pre").endswith("!") else "b", f"{count} of 3 labelled")
    assert figure(page, "Win rate") == ["0.625"]
    found = judged.json("prefer", old, new, "--criterion", "Warm.")
    page.goto(f"{home}preferences/{found['id']}")
    assert figure(page, "Win rate") == ["0.625", "0.625"]
    assert page.text_content("#same-pairs dd") == "0.625"


def test_online_judges_thumbs_and_a_rollback_on_the_page_of_prompts(judged, serve, page):
    judged.python("""
        import mcp_evals
        with mcp_evals.span("answer", input="q"):
            mcp_evals.prompt("support", "In the code.")
            for criterion in ("It is good.", "It is short."):
                mcp_evals.online_eval("c", output="x", scorers=[mcp_evals.scorers.judge(criterion)], wait=True)
    """)
    for words in (
        ["add", "support", "--content", "New."],
        ["promote", "support", 2],
        ["rollback", "support"],
    ):
        judged.here.cli("prompts", *words)
    home, (trace,) = serve(), judged.here.json("traces")["traces"]
    for thumb in ("up", "up", "down"):
        page.goto(f"{home}traces/{trace['id']}")
        page.click(f"button:text('Thumbs {thumb}')")
        page.wait_for_selector(f".item:has-text('thumbs {thumb}')")
    page.goto(home + "prompts")
    live = " ".join(page.text_content("tr:has(.badge:text('live'))").split())
    assert re.search(r"^1 .*from the code.* judge 0.900.*judge_2 0.100.* 0 up, 1 down", live)
    assert "LIVE, from the code · 1 trace · 0 up, 1 down" in judged.here.text("prompts")


def test_logs_keep_their_scores_warn_of_damage_and_are_reviewed_as_conversations(project, serve, page):
    folder = Path(
        os.environ["CLAUDE_CONFIG_DIR"], "projects", re.sub(r"[^A-Za-z0-9]", "-", str(project.root))
    )
    for name, year in (("old", 2020), ("new", 2024)):
        rows = [user(f"Mend the {name} build"), reply("Done.")]
        log = write_log(
            folder / f"{name}.jsonl", rows, cwd=str(project.root), sessionId=name, timestamp=f"{year}-01-01"
        )
    log.write_text(log.read_text() + "{damaged\n")
    project.cli("transcripts")
    (fewer,) = project.json("transcripts", "--since", "2023-01-01")["runs"]
    assert fewer["cases"]["total"] == 1
    home = serve()
    page.goto(home + "logs")
    assert page.locator("td .badge").all_text_contents() == ["passed", "passed"]
    assert "line 3 could not be read" in page.text_content("tr:has-text('new build')")
    page.click("text=Mend the new build")
    assert "line 3 could not be read" in page.text_content("main .errored")
    page.goto(f"{home}runs/{fewer['id']}/review")
    assert "USER: Mend the new build" in page.text_content("form[data-queue]")


def test_a_person_confirms_a_drafted_case_in_its_own_file(project, serve, page):
    rows = [{"input": word, "expected": word, "quote": "Said so.", "labelled_by": "model"} for word in "ab"]
    project.write("cases.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    project.write_eval(
        'Eval("e", data=Dataset.from_file("cases.jsonl"), task=str, scorers=[scorers.contains()])'
    )
    page.goto(f"{serve()}runs/{project.run()['id']}/review")
    first = page.text_content("#outputs pre")
    assert page.locator("details[open]", has_text="Said so.").count() == 1
    page.check("[name=confirms]")
    page.locator("[name=confirms]").blur()
    press(page, "p", "1 of 2 labelled")
    press(page, "p", "2 of 2 labelled")
    labelled = {row["input"]: row["labelled_by"] for row in map(json.loads, project.lines("cases.jsonl"))}
    assert labelled.pop(first) == "person" and list(labelled.values()) == ["model"]
