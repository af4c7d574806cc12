"""What the pages show of a series of runs, of metrics and of agents."""

from tests.support.scripted import Say


def test_held_out_cases_show_only_when_asked_and_a_regression_can_be_accepted(project, serve, page):
    project.write_eval("""
        from mcp_evals import metrics
        def task(text):
            return "dog" if os.environ.get("BROKEN") else text.split()[0]
        data = [Case(f"{label} {n}", label, id=f"{label}{n}") for label in ("cat", "dog") for n in range(30)]
        Eval("e", data=data, task=task, scorers=[scorers.exact_match()], metrics=[metrics.f1(average="macro")], holdout=0.25)
    """)
    project.run()
    run = project.run(env={"BROKEN": "1"})
    (held_out,), *others = project.sql("SELECT id FROM cases WHERE held_out AND status = 'failed'")
    home = serve()
    assert page.request.get(f"{home}runs/latest/case?id={held_out}").status == 404
    page.goto(f"{home}runs/{run['id']}?limit=100")
    assert page.locator("#cases td a").count() == run["cases"]["total"] < 60
    assert f"{run['metrics']['f1']['value']:.3f}" in page.text_content("tr:has-text('f1')")
    cells = page.locator(".matrix td").all_text_contents()
    assert cells == ["", str(run["cases"]["failed"]), "", str(run["cases"]["passed"])]
    page.click(f"text={run['holdout']['cases']} held out")
    assert page.text_content(".matrix td.shade-4") == str(1 + len(others))
    page.click("#cases td a")
    assert page.text_content("h1") == f"Case {held_out}"
    page.goto(home + "compare")
    assert page.text_content("tr:has-text('f1') .badge") == "regressed"
    page.goto(home + "runs/latest")
    page.click("text=Accept as the reference")
    page.wait_for_url(f"**/runs/{run['id']}")
    assert project.json("results", "reference")["run"]["id"] == run["id"]


def test_the_fields_of_a_run_are_listed_worst_first(project, serve, page):
    project.write_eval("""
        data = [Case(n, {"id": n, "items": [{"price": 0}]}) for n in range(20)]
        task = lambda n: {"id": n, "items": [{"price": 1}]}
        Eval("e", data=data, task=task, scorers=[scorers.field_match()], holdout=0.5)
    """)
    shown = project.run()["cases"]["total"]
    page.goto(serve() + "runs/latest")
    cells = [cell for cell in page.locator("#fields td").all_text_contents() if cell]
    assert cells == ["items[*].price", f"0 of {shown}", "0.000", "id", f"{shown} of {shown}", "1.000"]


def test_a_conversation_and_a_trials_tool_calls_are_shown_as_such(project, scripted, serve, page):
    scripted.say(Say(tools=[("refund", {"order": "A-1"})]))
    project.write_eval(f"""
        from mcp_evals import llm, tasks
        def refund(order: str):
            "Refund an order."
        def agent(message):
            return "Done: " + llm.complete(message, tools=[refund], **{scripted.endpoint()}).tool_calls[0].name
        Eval("talk", data=[Case(["Hello", "Refund it"], id="c")], task=tasks.conversation(agent))
        Eval("once", data=[Case("Refund it", id="c")], task=agent)
    """)
    project.cli("run")
    home = serve()
    page.goto(home + "runs/talk/case?id=c")
    assert page.locator(".chat h3").all_text_contents() == ["User", "Tool", "Assistant"] * 2
    page.goto(home + "runs/once/case?id=c")
    assert page.text_content("h3:text('Tool calls') + details summary").split()[:3] == [
        "refund",
        '{"order":',
        '"A-1"}',
    ]


def test_the_climb_shows_each_try_with_its_note_and_leads_to_its_patch(repo, serve, page):
    repo.run()
    for passing, note in ((14, "longer list"), (12, "shorter list")):
        repo.run(passing, "--note", note)
    page.goto(serve() + "evals")
    assert page.locator(".climb .badge").all_text_contents() == ["start", "kept", "best", "dropped"]
    page.click(".climb tr:has-text('shorter list') a")
    assert (page.text_content("#patch del"), page.text_content("#patch ins")) == (
        "-Answer up to 14\n",
        "+Answer up to 12\n",
    )
