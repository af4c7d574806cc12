import json
import os
import re
from pathlib import Path

from tests.support.logs import SESSION, reply, used, user, write_log

EVAL = """
    def lenient(output): return not output.startswith("bad")
    def task(n): return ("good", "vague", "bad")[n % 3] + os.environ.get("ENDING", "")
    Eval("e", data=[Case(n) for n in range(90)], task=task, scorers=[lenient])
"""


def press(page, key, progress):
    page.keyboard.press(key)
    page.wait_for_selector(f"#progress:text-is('{progress}')")


def test_a_person_labels_with_the_keyboard_alone_and_the_corrected_figure_appears(project, serve, page):
    project.write_eval(EVAL)
    home, run = serve(), project.run()["id"]
    page.goto(f"{home}runs/{run}/review")
    first = page.text_content("pre")
    assert "passed" not in page.text_content("main")
    assert json.loads(page.request.get(f"{home}api/runs/{run}/review").text())["last"] is None
    press(page, "s", "0 of 90 labelled, 1 skipped")
    assert page.text_content("pre") != first
    press(page, "u", "0 of 90 labelled")
    assert page.text_content("pre") == first
    for key, text in [("n", "pass or fail, says a note"), ("c", "a better answer"), ("d", "../more.jsonl")]:
        page.keyboard.press(key)
        page.keyboard.type(text)
        page.keyboard.press("Enter")
    page.keyboard.press("p")
    page.wait_for_selector("label:has([name=save_to]) #refusal")
    page.fill("[name=save_to]", "more.jsonl")
    page.keyboard.press("Enter")
    for count in range(1, 31):
        assert page.query_selector("#corrected") is None
        press(page, "p" if page.text_content("#outputs pre") == "good" else "f", f"{count} of 90 labelled")
    stats = project.json("results", "--limit", 0)["run"]["scorers"]["lenient"]
    assert page.text_content("#corrected dd") == f"{stats['corrected']['mean']:.3f}"
    assert stats["corrected"]["ci"][0] < 1 / 3 < stats["corrected"]["ci"][1] < stats["mean"]
    assert "The judge" in page.text_content("#last")
    (saved,) = map(json.loads, project.lines("more.jsonl"))
    assert saved == {"input": int(first), "expected": "a better answer", "note": "pass or fail, says a note"}
    page.goto(f"{home}runs/{run}")
    assert "people would pass" in page.text_content("main")


def test_two_runs_are_judged_side_by_side_by_a_model_and_by_a_person(project, scripted, serve, page):
    scripted.say(lambda body: json.dumps({"reason": "warmer", "choice": "AB"["!\\n</output_B" in str(body)]}))
    project.write(
        "mcp-evals.toml", 'model = "{model}"\napi_base = "{api_base}"'.format(**scripted.endpoint())
    )
    project.write_eval(EVAL)
    project.run("--limit", 8)
    project.run("--limit", 8, env={"ENDING": "!"})
    page.goto(serve() + "compare")
    page.fill("[name=criterion]", "Warm.")
    page.click("text=Ask a judge")
    page.wait_for_selector(".head .badge.improved")
    page.goto(page.url.partition("preferences")[0] + "compare")
    page.fill("[name=criterion]", "Warm.")
    page.click("text=Choose for yourself")
    assert "Warm." in page.text_content("#criterion")
    page.wait_for_selector("#outputs")
    for count in range(1, 9):
        press(page, "a" if page.text_content("#outputs pre").endswith("!") else "b", f"{count} of 8 labelled")
    assert page.text_content("details[open] .badge") == "improved"


def test_logs_are_browsed_and_scored_with_no_earlier_run(project, serve, page):
    folder = Path(
        os.environ["CLAUDE_CONFIG_DIR"], "projects", re.sub(r"[^A-Za-z0-9]", "-", str(project.root))
    )
    rows = [user("Mend the <b>build</b>"), *used("Bash", command="make"), reply("Done.")]
    write_log(folder / f"{SESSION}.jsonl", rows, cwd=str(project.root))
    write_log(folder / "another.jsonl", [user("Of another project")], cwd="/elsewhere")
    write_log(folder / "third.jsonl", [user("Write the manual"), reply("No.")], cwd=str(project.root))
    home = serve()
    page.goto(home + "logs?sort=longest")
    assert page.locator("td a").all_text_contents() == ["Mend the <b>build</b>", "Write the manual"]
    page.fill("[type=search]", "MAK")
    page.click("button:text('Filter')")
    assert page.locator("td a").all_text_contents() == ["Mend the <b>build</b>"]
    page.click("td a")
    assert "Done." in page.text_content("main")
    assert not (project.root / ".mcp-evals").exists()
    page.goto(home + "logs")
    page.fill("[name=since]", "lately")
    page.click("text=Score them")
    assert "takes a date" in page.text_content("label:has([name=since]) #refusal")
    page.fill("[name=since]", "")
    page.click("text=Score them")
    page.wait_for_selector(".badge.completed")
    page.goto(home + "logs")
    assert page.text_content("td .badge") == "passed"
    page.goto(home + "logs?status=unscored")
    assert page.text_content("#total b") == "0 sessions"
