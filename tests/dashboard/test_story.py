"""An eval's page, and what a person does from it, after a series of edits with a noisy model."""

import pytest

from mcp_evals.core.usage import format_cost

pytestmark = pytest.mark.xdist_group("shop")


def texts(page, selector):
    return [" ".join(text.split()) for text in page.locator(selector).all_inner_texts()]


def test_an_evals_page_answers_as_the_command_line_does_and_leads_to_the_cases(project, shop, serve, page):
    whole = project.here.json("compare", "start", "best", "--limit", 50)
    best = project.here.json("results", "best")["run"]
    page.goto(serve())
    page.click("h2 a:text('triage')")
    story, change = page.url, whole["scorers"]["exact_match"]
    assert page.text_content("#gain .head .badge") == whole["verdict"] == "improved"
    assert (
        f"{change['baseline']:.3f} → {change['candidate']:.3f} {change['delta']:+.3f}"
        in texts(page, "#gain")[0]
    )
    assert "probably less on new ones" in page.text_content("#gain")
    assert texts(page, ".edit a b") == ["Ask for the label only", "Say what billing means"]
    assert texts(page, ".edit ins") == ["+Answer with the label only.", "+A double charge is billing."]
    assert texts(page, ".climb .badge") == ["start", "kept", "dropped", "kept", "best", "dropped"]
    spent = sum(run["cost_usd"] for run in project.here.json("history")["runs"])
    assert texts(page, "#cost dd")[:2] == [format_cost(spent), format_cost(best["cost_usd"])] != ["$0.00"] * 2

    page.click(f"#gain >> text={whole['broken']} broken")
    assert texts(page, "#list .item a") == [
        one["input"] for one in whole["cases"] if one["change"] == "broken"
    ]
    for group in best["groups"]:
        page.goto(story)
        page.get_by_role("link", name=group["cause"]).click()
        page.wait_for_load_state()
        assert page.locator("#cases td a").count() == group["count"]
        assert page.text_content("#cases td a") in group["input"]
    page.goto(story)
    page.click("#failures table:has-text('one_word') a")
    assert "one_word: passed" in page.text_content("#total")

    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(story)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    headings = "cells => cells.map(cell => getComputedStyle(cell, '::before').content)"
    assert page.locator(".climb tr:has-text('Be friendlier') td").evaluate_all(headings) == [
        f'"{heading} "' for heading in ("Run", "Advice", "exact_match", "What was tried")
    ]


def test_on_a_branch_with_fresh_cases_the_page_leads_with_their_gain(repo, serve, page):
    here = repo.project.here
    repo.git("checkout", "-b", "work")
    for passing in (12, 40):
        repo.edit(passing)
        here.run()
    page.goto(serve() + "eval?name=e")
    assert "has no run, so its first run stands in" in page.text_content("#gain")
    repo.cases(45)
    fresh = here.json("compare", "start", "best")["fresh"]
    page.wait_for_selector(f"#fresh :text('IMPROVED on {fresh['cases']} fresh cases')")
    assert f"{fresh['scorers']['exact_match']['delta']:+.3f}" in page.text_content("#fresh")
    page.reload()
    assert "45 cases: 40 passed, 5 failed" in page.text_content("#failures")
    page.click("#fresh a")
    assert texts(page, "#list .head a") == ["30 fixed"]


def test_an_accepted_run_on_a_branch_keeps_its_tries_and_shows_its_edits(repo, serve, page):
    repo.run()
    repo.git("checkout", "-b", "work")
    repo.run(18)
    repo.project.here.cli("accept", repo.run(14)["id"])
    page.goto(serve() + "eval?name=e")
    assert "in 2 tries" in page.text_content("#gain")
    assert "+Answer up to 14" in page.text_content("#edits")


def test_a_gain_by_a_scorer_that_has_since_changed_is_not_shown_as_today_s(repo, serve, page):
    repo.run(), repo.run(18)
    repo.project.edit("main_eval.py", "exact_match()", "contains()")
    repo.project.here.run()
    page.goto(serve() + "eval?name=e")
    assert "this is not today's gain" in page.text_content("#gain")


def test_accept_is_offered_where_it_works_and_then_every_page_agrees(project, shop, serve, page):
    home, old, run = serve(), shop["Say what billing means"], shop["Let it reason first"]
    sampled = project.here.run("--sample", 5)["id"]
    for other, buttons in {old: 0, sampled: 0, shop["start"]: 1, shop["Ask for the label only"]: 1}.items():
        page.goto(f"{home}runs/{other}")
        assert page.locator("button:has-text('Accept')").count() == buttons
    page.goto(f"{home}compare?baseline={old}&candidate={run}")
    page.click("button:has-text('Accept')")
    assert f"is now the reference of triage, in place of {old}" in page.text_content("#notice")
    assert texts(page, "#head .badge") == ["completed", "start", "best", "reference"]
    assert page.locator("button:has-text('Accept')").count() == 0
    assert "Revert it" not in page.text_content("main")
    assert project.here.json("results", "reference")["run"]["id"] == run
    assert f"so far: {old}" not in project.here.text("history")
    page.goto(f"{home}runs/{shop['Be friendlier']}")
    assert f"Compare with {run}, the best" in texts(page, "#actions a")
    assert "the best has" not in page.text_content("main")
    page.goto(home + "eval?name=triage")
    assert f"The best is the start itself, {run}, which was accepted" in page.text_content("#gain")
    assert texts(page, f".climb tr:has-text('{run}') .badge") == ["accepted", "start", "best"]


def test_costs_are_listed_and_run_again_keeps_to_its_budget(project, shop, scripted, serve, page):
    home, last = serve(), project.here.json("results", "latest")
    cost = format_cost(last["run"]["cost_usd"])
    page.goto(home + "runs")
    assert texts(page, "td[data-label=Cost]") == [cost] * 5 != ["$0.00"] * 5
    page.goto(home + "runs/latest")
    assert texts(page, "td[data-label=Cost]") == [format_cost(case["cost_usd"]) for case in last["cases"]]
    page.fill("[name=max_cost]", "a dime")
    page.click("text=Run again")
    assert "must be a number of dollars" in page.text_content("label:has([name=max_cost]) #refusal")
    assert page.input_value("[name=max_cost]") == "a dime"
    page.fill("[name=max_cost]", "0.001")
    for _ in range(2):
        scripted.requests.clear()
        page.click("text=Run again")
        assert "with a budget of $0.001" in page.text_content("#notice")
        page.wait_for_selector("#head .badge.interrupted")
        assert 0 < len(scripted.requests) < 40
    assert [run["max_cost"] for run in project.here.json("history")["runs"][:3]] == [0.001, 0.001, None]


def test_filters_combine_and_are_kept_in_the_address(project, shop, serve, page):
    home, run = serve(), shop["start"]
    page.goto(f"{home}runs/{run}?limit=2")
    page.click("#slices a:text('plan')")
    page.click("#slices td a:text('paid')")
    page.fill("[type=search]", "charged")
    page.select_option("[name=status]", "failed")
    page.click("button:text('Filter')")
    cases = project.here.json("results", run, "--search", "charged", "--status", "failed")["cases"]
    wanted = [case["input"] for case in cases if case["metadata"]["plan"] == "paid"]
    assert page.text_content("#total b") == f"{len(wanted)} cases" and 2 < len(wanted) < len(cases)
    page.click("a[rel=next]")
    assert texts(page, "#cases td a") == wanted[2:4]
    page.click("#total a:has-text('plan: paid')")
    assert page.text_content("#total b") == f"{len(cases)} cases"

    page.goto(home + "runs")
    for search, count in {"tri": 5, "LABEL ONLY": 1, "%": 0}.items():
        page.fill("[type=search]", search)
        page.click("button:text('Filter')")
        assert page.text_content("#total b").split()[0] == str(count)
    page.goto(home + "runs?sort=oldest")
    assert texts(page, "td.id") == list(shop.values())
    page.check(f"[name=baseline][value='{run}']")
    page.click("text=Compare the two")
    assert "/compare" not in page.url
    page.check(f"[name=candidate][value='{shop['Let it reason first']}']")
    page.click("text=Compare the two")
    assert texts(page, "p a.id") == [run, shop["Let it reason first"]]


def test_a_judge_is_asked_once_and_a_refusal_keeps_what_was_typed(project, shop, scripted, serve, page):
    scripted.say('{"reason": "alike", "choice": "tie"}')
    project.write("mcp-evals.toml", f'model = "{scripted.endpoint()["model"]}"')
    page.goto(serve() + "compare")
    page.fill("[name=criterion]", "{{output}} is short")
    page.fill("[name=max_cost]", "2")
    page.click("text=Ask a judge")
    assert "out of the criterion" in page.text_content("label:has([name=criterion]) #refusal")
    assert [page.input_value(f"[name={name}]") for name in ("criterion", "max_cost")] == [
        "{{output}} is short",
        "2",
    ]
    page.fill("[name=criterion]", "It is short.")
    form = page.evaluate(
        "Object.fromEntries(new FormData(document.querySelector('[action=\"/preferences\"]')))"
    )
    page.click("text=Ask a judge")
    assert "was asked" in page.text_content("#notice")
    assert page.request.post(page.url.rpartition("/")[0], form=form).url == page.url
    page.wait_for_selector("button:text('Cancel')", state="detached")
    judged = project.here.json("results", page.url.rpartition("/")[2])
    assert (judged["ties"], project.sql("SELECT count(*) FROM preferences")) == (40, [(1,)])
    assert f"cost {format_cost(judged['cost_usd'])}" in page.text_content("main") and judged["cost_usd"] > 0
    spent = page.request.get(page.url.partition("preferences")[0] + "api/eval?name=" + judged["eval"]).json()[
        "spent"
    ]
    of_runs = sum(run["cost_usd"] for run in project.here.json("history")["runs"])
    assert spent["cost_usd"] == pytest.approx(of_runs + judged["cost_usd"])


def test_no_link_leads_to_a_run_that_clean_has_removed(project, shop, serve, page):
    project.here.cli("clean", "--results", "--yes")
    home = serve()
    assert project.here.json("history")["total"] == 2
    for path in ("", "eval?name=triage", "runs", "runs/best"):
        page.goto(home + path)
        for link in set(
            page.eval_on_selector_all("main a[href^='/']", "links => links.map(a => a.getAttribute('href'))")
        ):
            assert page.request.get(home + link[1:]).ok, link
