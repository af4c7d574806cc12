"""Starting, watching and stopping runs from the browser."""

# A case waits while the file holds a number that is not above its own.
GATED = """
    def task(n):
        while n >= int(open("open.txt").read() or 0):
            time.sleep(0.02)
        return "wrong" if n % 10 == 5 else "right"
    Eval("e", data=[Case(n, "right") for n in range(30)], task=task, scorers=[scorers.exact_match()], concurrency=1)
"""


def click_twice(page, selector):
    """At one spot, whatever has come to lie there by the second click."""
    page.locator(selector).click(trial=True)
    box = page.locator(selector).bounding_box()
    for _ in range(2):
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.wait_for_timeout(400)


def statuses(project):
    return [status for (status,) in project.sql("SELECT status FROM runs ORDER BY number")]


def test_a_run_is_started_watched_and_cancelled_once_however_often_one_clicks(project, serve, page, tmp_path):
    gate = tmp_path / "open.txt"
    gate.write_text("30")
    project.write_eval(GATED.replace("open.txt", str(gate)))
    home = serve()
    page.goto(home)
    assert page.text_content("#unrun b") == "e"
    click_twice(page, "text=Run it")
    page.wait_for_selector(".badge.completed")
    first = page.url

    gate.write_text("0")
    page.goto(first)
    click_twice(page, "text=Run again")
    page.wait_for_selector("text=No case has finished yet")
    page.fill("[type=search]", "half typ")
    gate.write_text("4")
    page.wait_for_selector("#total :text('4 cases')")
    page.evaluate("getSelection().selectAllChildren(window.row = document.querySelector('#cases td a'))")
    gate.write_text("12")
    page.wait_for_selector("#total :text('12 cases')")
    assert page.locator("#cases td a").all_text_contents()[:2] == ["5", "0"]
    assert page.input_value("[type=search]") == "half typ"
    assert page.evaluate("[row.isConnected, getSelection().toString()]") == [True, "0"]
    page.focus("[type=search]")
    gate.write_text("16")
    page.wait_for_selector("#total :text('16 cases')")
    assert page.evaluate("document.activeElement.name") == "search"

    live = page.url
    page.goto(first)
    assert "is still running" in page.text_content("#actions")
    page.goto(home)
    page.click("text=16 of 30 cases")
    assert page.url == live
    click_twice(page, "button:text('Cancel')")
    assert "was cancelled, with 16 of 30 cases" in page.text_content("#notice")
    gate.write_text("30")
    assert statuses(project) == ["completed", "cancelled"]

    page.goto(home + "eval?name=e")
    page.wait_for_selector(f"text=Last run, {project.here.run()['id']}")


def test_run_again_keeps_the_choice_of_cases_and_tells_why_it_could_not_start(project, serve, page):
    project.write_eval("Eval('e', data=[Case(n, n % 7) for n in range(10)], scorers=[scorers.exact_match()])")
    whole = project.here.run()["id"]
    failures, sampled = project.here.run("--failed", whole)["id"], project.here.run("--sample", 4)["id"]
    home = serve()
    for run, words in {failures: "the same failures", sampled: "the same selection"}.items():
        page.goto(f"{home}runs/{run}")
        assert words in page.text_content("#actions")
        page.click("text=Run again")
        page.wait_for_url(lambda address, run=run: run not in address)
        page.wait_for_selector(".badge.completed")
        assert project.cases().keys() == project.cases(run).keys()
    project.edit("main_eval.py", "Eval('e'", "1 / 0, Eval('e'")
    page.click("text=Run again")
    page.wait_for_selector("#message:has-text('ZeroDivisionError')")


def test_a_refused_form_keeps_its_page_and_all_that_was_typed(project, serve, page):
    project.write_eval("Eval('e', data=[Case(1, 2, id='a')], scorers=[scorers.exact_match()])")
    project.here.run()
    page.goto(serve() + "runs/latest/case?id=a")
    page.fill("[name=reason]", "A long thought")
    for field, wrong, right in [("score", "7", "1"), ("save_to", "../elsewhere.jsonl", "more.jsonl")]:
        page.fill(f"[name={field}]", wrong)
        page.click("text=Thumbs up")
        page.wait_for_selector(f"label:has([name={field}]) #refusal")
        assert (page.input_value(f"[name={field}]"), page.input_value("[name=reason]")) == (
            wrong,
            "A long thought",
        )
        page.fill(f"[name={field}]", right)
    page.click("text=Thumbs up")
    assert "The feedback was recorded" in page.text_content("#notice")
    assert project.sql("SELECT reason, score FROM feedback") == [("A long thought", 1)]
