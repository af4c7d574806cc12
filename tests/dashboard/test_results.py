"""What the pages show of a series of runs, of metrics and of agents."""

from mcp_evals.core.usage import format_cost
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
    with page.expect_download() as download:
        page.click("#export a:text('HTML')")
    page.click("#cases td a")
    assert page.text_content("h1") == f"Case {held_out}"
    download.value.save_as(project.root / "run.html")
    page.goto((project.root / "run.html").as_uri())
    sizes = [run["cases"]["total"], run["holdout"]["cases"]]
    assert page.locator("dt:text-is('Cases') + dd").all_text_contents() == list(map(str, sizes))
    summary = project.here.text("export", "--held-out", "--format", "markdown")
    assert (
        f"{sizes[0]} cases and {sizes[1]} held out:" in summary and f"{sizes[1]} held-out cases:" in summary
    )
    page.goto(home + "compare")
    assert page.text_content("tr:has-text('f1') .badge") == "regressed"
    page.goto(home + "runs/latest")
    page.click("button:has-text('Accept')")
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
    page.click("h1 a")
    page.click("#failures a:text-is('items[*].price')")
    assert page.text_content("#total").split()[:4] == [str(shown), "cases", "field:", "items[*].price"]
    page.goto(page.url.replace("field=items%5B%2A%5D.price", "field=id"))
    assert page.text_content("#total b") == "0 cases"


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


def test_a_case_shows_the_trial_that_failed_and_the_scorer_that_crashed(project, serve, page):
    project.write_eval("""
        seen = set()
        def task(text):
            is_second = text in seen
            seen.add(text)
            return "other" if text == "flips" and is_second else "refund"
        def fragile(input):
            return 1 / (input != "crashes")
        data = [Case(text, "refund", id=text) for text in ("flips", "crashes")]
        Eval("e", data=data, task=task, scorers=[scorers.exact_match(), fragile], trials=2, concurrency=1)
    """)
    project.here.run(code=3)
    page.goto(serve() + "runs/latest")
    assert page.inner_text("[data-row=flips] [data-label=Output]").startswith("other")
    assert "ZeroDivisionError" in page.inner_text("[data-row=crashes]")
    assert "| flips | flips | refund | other |" in project.here.text("export", "--format", "markdown")
    page.click("[data-row=flips] a")
    assert page.inner_text("pre:has(del)") == "refund → other"


def test_a_comparison_shows_what_rose_and_fell_or_else_which_outputs_changed(project, serve, page):
    project.write_eval("""
        task = lambda n: 0.8 + float(open("step.txt").read()) * (1, 1, -1, 0)[n]
        graded = scorer(lambda output: output, name="graded", threshold=0.5)
        Eval("graded", data=[Case(n) for n in range(4)], task=task, scorers=[graded])
        Eval("unscored", data=[Case(n) for n in range(4)], task=task)
    """)
    runs = []
    for step in ("0", "0.1"):
        project.write("step.txt", step)
        runs.append({run["eval"]: run["id"] for run in project.here.json("run")["runs"]})
    for name in ("graded", "unscored"):
        found = project.here.json("compare", name)
        assert (found["baseline"], found["candidate"]) == (runs[0][name], runs[1][name])
    assert project.here.json("compare", runs[1]["graded"])["eval"] == "graded"
    assert "0 fixed, 0 broken, 2 rose, 1 fell" in project.here.text("compare", "graded")
    home = serve()
    page.goto(home + "compare?baseline=graded")
    assert page.locator("#list .head a").all_text_contents() == ["2 rose", "1 fell"]
    page.click("text=1 fell")
    assert page.locator("#list .item a").all_text_contents() == ["2"]
    page.goto(home + "compare?baseline=unscored")
    assert page.locator("#list .item a").all_text_contents() == ["0", "1", "2"]


def test_a_sweep_has_no_best_until_it_ends_and_then_one_verdict_and_its_costs(project, scripted, serve, page):
    project.write_eval(f"""
        import httpx, mcp_evals, pydantic
        class Knobs(pydantic.BaseModel):
            calls: int = 0
        knobs = mcp_evals.flags("knobs", Knobs)
        client = httpx.Client()
        def task(n):
            while knobs.calls == 3 and not os.path.exists({str(project.root.parent / "go")!r}):
                time.sleep(0.02)
            for _ in range(knobs.calls):
                client.post("{scripted.url}/v1/chat/completions", json={{"model": "gpt-4o-mini", "messages": []}})
            return knobs.calls == 3 or n >= 6
        Eval("e", data=[Case(n, True) for n in range(8)], task=task, scorers=[scorers.exact_match()])
    """)
    home, sweeping = serve(), project.start("run", "--sweep", "knobs.calls=1,2,3")
    page.goto(home + "runs")
    page.wait_for_selector("#total :text('3 runs')")
    page.click("a.tag:has-text('sweep')")
    assert page.locator("td .badge").all_text_contents() == ["not ranked"] * 3 + ["running"]
    sweep = page.url.rpartition("/")[2]
    assert "no best until all have ended" in project.here.text("results", sweep)
    (project.root.parent / "go").touch()
    sweeping.wait(60)
    page.wait_for_selector("td .badge.best")
    costs = [row["cost_usd"] for row in project.here.json("results", sweep)["rows"]]
    assert page.locator("td[data-label=Cost]").all_text_contents() == list(map(format_cost, costs))
    assert page.text_content("h2") == "Score against cost"
    places = [float(one.get_attribute("cx").removesuffix("%")) for one in page.locator(".chart circle").all()]
    assert (
        [round(place / places[1]) for place in places]
        == [round(cost / costs[1]) for cost in costs]
        == [3, 1, 2]
    )
    # Six cases fixed and none broken would be enough for one pair of runs, but not for three.
    page.click("td:has-text('cannot be told') a")
    assert page.text_content(".head .badge") == "inconclusive"

    project.here.cli("run", "--sweep", "knobs.calls=0,-1")
    page.goto(f"{home}sweeps/{project.here.json('history')['runs'][0]['sweep']}")
    assert page.text_content("h2") == "Score against time"
    assert page.locator("td[data-label=Cost]").all_text_contents() == ["$0.00"] * 2


def test_traces_are_searched_filtered_and_sorted_within_a_capability(project, serve, page):
    project.python("""
        import time, mcp_evals
        for text, capability, score in [("slow", "chat", 1), ("poor", "chat", 0), ("crash", "chat", 1), ("bad", "mail", 0)]:
            with mcp_evals.span("answer", input=text) as span:
                with mcp_evals.span("look up", input=f"inner {text}"):
                    time.sleep(0.3 * (text == "slow"))
                text == "crash" and span.set_error("It broke.")
                mcp_evals.online_eval(capability, output=text, scorers=[{"good": mcp_evals.Score(score)}])
    """)

    def filtered(**choices):
        for name, choice in choices.items():
            page.select_option(f"[name={name}]", choice)
        page.click("button:text('Filter')")
        return page.locator("td[data-label=Input]").all_text_contents()

    page.goto(serve() + "traces")
    assert page.text_content("#total b") == "4 traces"
    page.click("h2 a:text('chat')")
    assert filtered(sort="slowest")[0] == "slow"
    assert filtered(sort="oldest", status="failed") == ["poor", "crash"]
    page.fill("[type=search]", "inner po")
    assert filtered() == ["poor"]
    assert "1 scored" in page.text_content(".cards")
    page.fill("[name=since]", "yesterday")
    assert filtered() == ["poor"]
    assert "takes a date" in page.text_content("label:has([name=since]) #refusal")
    assert page.input_value("[name=since]") == "yesterday"
    page.errors.clear()


def test_wrong_answers_lead_to_their_cases_by_whether_the_evidence_arrived(project, scripted, serve, page):
    scripted.say("unsure")
    project.write_eval(f"""
        import httpx
        QUOTE, client = "Uploads may be up to 50 MB for each file.", httpx.Client()
        def answer(n):
            body = {{"model": "gpt-4o-mini", "messages": [{{"role": "user", "content": QUOTE if n < 2 else "None"}}]}}
            client.post("{scripted.url}/v1/chat/completions", json=body)
            return "50 MB" if n == 0 else "unsure"
        data = [Case(n, "50 MB", {{"quote": QUOTE}}) for n in range(30)]
        Eval("e", data=data, task=answer, scorers=[scorers.exact_match()], diagnostics=[scorers.evidence()])
    """)
    evidence, story = project.here.run()["evidence"], serve() + "eval?name=e"
    for side, words, count in [("never_arrived", "retrieval", 28), ("arrived", "generation", 1)]:
        page.goto(story)
        assert page.text_content(f"[data-row={side}] b") == str(evidence[side]["count"])
        page.click(f"#failures a:has-text('{words}')")
        assert page.locator("#cases td a").count() == count
