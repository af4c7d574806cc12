"""`results --fields`, and the fields that `compare` names."""

import pytest

import mcp_evals
from mcp_evals import Case, Eval, scorers

pytestmark = pytest.mark.usefixtures("project")


def order(number):
    return {"id": number, "to": {"city": "Oslo"}, "items": [{"price": 1}, {"price": 2}]}


def run_with(mistakes, numbers=range(10), scorer=None, **options):
    def task(number):
        return order(number) | mistakes(number)

    data = [Case(number, order(number)) for number in numbers]
    return mcp_evals.run(Eval("e", data=data, task=task, scorers=scorer or scorers.field_match(), **options))


def wrong_price(number):
    return {"items": [{"price": 1}, {"price": 9}]} if number < 6 else {}


def wrong_city(number):
    return {"to": {"city": "Bern"}} if number < 6 else {}


@pytest.mark.anyio
async def test_every_front_lists_the_fields_worst_first(project):
    run = run_with(wrong_price, trials=2)
    counts = {
        "items[*].price": {"right": 28, "of": 40},
        "id": {"right": 20, "of": 20},
        "to.city": {"right": 20, "of": 20},
    }
    assert list(project.here.json("results", "--fields")["fields"].items()) == list(counts.items())
    assert mcp_evals.results(run, fields=True).model_dump()["fields"] == counts
    listed = "Fields, worst first:\nitems[*].price · 28 of 40 right\nid · 20 of 20 right"
    assert listed in project.here.text("results", "--fields")
    async with project.server() as tools:
        assert listed in await tools.text("results", fields=True)
    shown = project.here.text("results", "--case", mcp_evals.results(run).cases[0].id)
    assert "items[1].price: expected 2, got 9" in shown
    assert "field_counts" not in shown


def test_compare_names_the_fields_that_moved_on_the_shared_cases(project):
    run_with(wrong_price)
    project.here.cli("export", "--output", "before.json")
    run_with(wrong_city, range(-5, 10))
    for baseline in ("previous", "before.json"):
        text = project.here.text("compare", baseline, "latest")
        assert "to.city 10/10 → 4/10; items[*].price 14/20 → 20/20\n" in text


def test_held_out_cases_count_only_when_they_are_asked_for(project):
    first = run_with(lambda _: {}, range(40), holdout=0.5)
    shown = {case.input for case in mcp_evals.results(first).cases}
    run_with(lambda number: {} if number in shown else {"id": -1}, range(40), holdout=0.5)
    assert project.here.json("results", "--fields")["fields"]["id"] == {"right": len(shown), "of": len(shown)}
    assert project.here.json("compare", first.id, "latest")["fields"] == {}
    hidden = {"right": 0, "of": 40 - len(shown)}
    assert project.here.json("results", "--fields", "--held-out")["fields"]["id"] == hidden
    assert (
        project.here.json("compare", first.id, "latest", "--held-out")["fields"]["id"]["candidate"] == hidden
    )


def test_two_scorers_of_one_field_are_kept_apart():
    both = [scorers.field_match(), scorers.field_match("id", name="ids")]
    fields = mcp_evals.results(run_with(wrong_city, scorer=both), fields=True).fields
    assert list(fields) == ["to.city", "items[*].price", "field_match: id", "ids: id"]


def test_a_run_without_field_match_says_what_is_needed():
    with pytest.raises(mcp_evals.EvalsError, match=r"field_match\(\)"):
        mcp_evals.results(run_with(wrong_city, scorer=scorers.exact_match()), fields=True)
