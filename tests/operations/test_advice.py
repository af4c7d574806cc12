"""Advice, credit and gates on a project whose application is edited between runs."""

import json
import random
import re

import pytest

APP = """
import json, random
from pathlib import Path

def answer(number):
    behaviour = json.loads(Path(__file__).with_name("behaviour.json").read_text())
    said = behaviour.get(str(number), "wrong")
    if said == "down":
        raise ConnectionError("refused")
    if said == "bug":
        raise KeyError("timeout")
    return random.choice(["right", "wrong"]) if said == "flaky" else said
"""
EVAL = """
from app import answer
from mcp_evals import PassAtK
{before}
Eval("e", data=Dataset.from_file("cases.jsonl"), task=answer, scorers=[{scorers}], {more})
"""


class Shop:
    def __init__(self, project):
        self.project, self.here = project, project.here
        project.write("app.py", APP)

    def define(self, count=30, scorers="scorers.exact_match()", more="", before=""):
        self.project.write_eval(EVAL.format(scorers=scorers, more=more, before=before))
        self.cases(count)

    def cases(self, count, relabelled=()):
        rows = (
            {
                "id": f"c{n}",
                "input": n,
                "expected": "wrong" if n in relabelled else "right",
                "language": "de" if n < 20 else "en",
            }
            for n in range(count)
        )
        self.project.write("cases.jsonl", "".join(json.dumps(row) + "\n" for row in rows))

    def edit(self, right=(), **others):
        groups = {"right": range(right) if isinstance(right, int) else right, **others}
        self.project.write(
            "behaviour.json", json.dumps({n: said for said, numbers in groups.items() for n in numbers})
        )

    def run(self, right=(), *words, code=0, **others):
        self.edit(right, **others)
        return self.here.run(*words, code=code)

    def text(self, right=(), *words, code=0, **others):
        self.edit(right, **others)
        return self.here.text("run", *words, code=code)

    def held_out(self, count):
        shown = [
            json.loads(row)["input"]
            for row in self.here.cli("export", "latest", "--format", "jsonl").stdout.splitlines()
        ]
        return [n for n in range(count) if n not in shown]


@pytest.fixture
def shop(project):
    made = Shop(project)
    made.define()
    return made


def is_credited(run):
    return run["advice"]["action"] == "keep" or bool(run["reference"] and run["reference"]["moved"])


def test_a_climb_is_advised_against_the_best_and_reported_from_the_start_and_on_fresh_cases(shop):
    start = shop.run(10)
    assert "nothing has been gained" in shop.here.text("compare", "start", "best")
    best = shop.run(13, "--note", "three more")
    assert (best["advice"]["action"], best["advice"]["sure"]) == ("keep", False)
    assert f"restore {best['id']}" in shop.text(8).splitlines()[1]
    behind = shop.run(12)
    assert (behind["advice"]["action"], behind["advice"]["against"]) == ("revert", best["id"])
    assert shop.run(range(1, 14))["advice"]["action"] == "either"
    shop.here.cli("restore", "best")
    assert len(json.loads((shop.project.root / "behaviour.json").read_text())) == 13
    shop.run(22)
    assert f"Since the start, {start['id']}, 6 tries ago: +0.433" in shop.text([*range(23), *range(30, 45)])
    whole = shop.here.json("compare", "start", "best")
    assert (whole["flattered"], whole["fresh"], whole["fixed"]) == (True, None, 13)
    shop.cases(50)
    fresh = shop.here.json("compare", "start", "best")["fresh"]
    assert (fresh["cases"], fresh["scorers"]["exact_match"]["delta"], fresh["verdict"]) == (
        20,
        0.75,
        "improved",
    )
    assert shop.here.text("compare", "start", "best").startswith("IMPROVED on 20 fresh cases")
    summary = shop.here.text("compare", "start", "best", "--format", "markdown")
    assert "On 20 cases added after" in summary and "| +0.750 |" in summary


def test_the_gain_since_the_start_counts_every_run_of_the_best(shop):
    shop.project.edit("app.py", 'random.choice(["right", "wrong"])', '__import__("os").environ["LUCK"]')
    shop.run(10)
    shop.edit(15, flaky=range(15, 21))
    gains = [shop.project.run(env={"LUCK": luck})["climb"]["gains"] for luck in ("right", "wrong")]
    assert [one["exact_match"] for one in gains] == pytest.approx([11 / 30, 8 / 30])


def test_settling_tries_only_the_cases_that_differ_and_adds_no_run(shop):
    shop.run(10, flaky=[29])
    edited = shop.run(range(1, 13), flaky=[29])
    assert edited["advice"]["settle"]["trials"] <= 20
    settled = shop.here.run("--settle")
    assert (settled["id"], settled["advice"]["action"]) == (edited["id"], "keep")
    assert (settled["settled"]["fixed"], settled["settled"]["broken"]) in ((3, 1), (4, 1), (3, 2))
    assert settled["settled"]["trials"] < 60
    assert shop.here.json("history")["total"] == 2


def test_settling_stops_at_once_where_the_application_repeats_itself(shop):
    shop.run(10)
    assert re.search(r"^6 extra trials .* only more cases would help", shop.text(13, "--settle"), re.M)
    assert shop.run(15)["advice"]["settle"] is None


def test_under_replay_settling_is_offered_without_the_cache(project, scripted):
    chance = random.Random(0)
    scripted.say(lambda body: chance.choice(["right", "wrong"]))
    project.write("prompt.txt", "first")
    project.write_eval(f"""
        import pathlib, urllib3
        def task(number):
            asked = [{{"role": "user", "content": pathlib.Path("prompt.txt").read_text() + str(number)}}]
            body = {{"model": "gpt-4o-mini", "messages": asked}}
            return urllib3.request("POST", "{scripted.url}/v1/chat/completions", json=body).json()["choices"][0]["message"]["content"]
        Eval("e", data=[Case(n, "right") for n in range(10)], task=task, scorers=[scorers.exact_match()], replay=True, concurrency=1)
    """)
    project.here.run()
    project.write("prompt.txt", "second")
    assert "mcp-evals run e --settle --no-cache" in project.here.text("run")
    assert project.here.run("--settle")["settled"]["trials"] == 0
    assert project.here.run("--settle", "--no-cache")["settled"]["trials"] > 0
    project.write("prompt.txt", "third")
    assert project.here.run("--no-cache")["advice"]["settle"]["no_cache"]


def test_a_metric_counts_over_all_runs_as_a_scorer_does(project, monkeypatch):
    def run(version, right):
        # The application sees it, and it is no part of the version, as a model's mood is not.
        monkeypatch.setenv("RIGHT", str(right))
        project.write(
            "app.py", f"import os\ndef answer(n): return 'a' if n < int(os.environ['RIGHT']) else '{version}'"
        )
        return project.here.run()

    project.write_eval("""
        from app import answer
        from mcp_evals import metrics
        Eval("e", data=[Case(n, "a") for n in range(20)], task=answer, scorers=[scorers.exact_match()], metrics=[metrics.recall(average="micro")])
    """)
    run("b", 10), run("c", 14)
    again = run("c", 9)
    assert again["advice"]["action"] == "keep"
    assert again["against_best"]["metrics"]["recall"]["delta"] == pytest.approx(0.075)


def test_more_trials_do_not_void_a_gain_by_making_a_pass_harder(shop):
    shop.define(scorers="scorers.exact_match(), scorers.contains('r')")
    shop.run(8)
    assert "fewer cases pass" not in shop.text(0, "--trials", "12", flaky=range(30))


def test_one_broken_case_misses_the_gate_also_when_it_is_retried(shop):
    shop.run(20)
    for _ in range(2):
        assert "1 case surely broke" in shop.text([*range(1, 25)], "--fail-on-broken", code=1)
    assert shop.run(range(1, 21), "--fail-on-broken", code=1)["advice"]["action"] == "weigh"
    assert "Gate met: none broken" in shop.text(25, "--fail-on-broken")


def test_a_trade_gives_the_call_for_each_choice(shop):
    best = shop.run(20)["id"]
    said = shop.text([*range(1, 25)], "--fail-on-broken", code=1)
    assert re.search(rf"all the same: mcp-evals accept \w+\. To go back: mcp-evals restore {best}", said)


def test_a_margin_says_how_many_cases_it_needs(shop):
    shop.run(25)
    assert re.search(r"About \d+ cases would show", shop.text(range(1, 26), "--margin", 0.05, code=1))
    assert shop.here.json("compare", "start", "latest", "--margin", 0.3)["margin"]["verdict"] == "no_worse"


def test_a_gain_is_not_credited_while_another_scorer_collapses(shop):
    shop.define(
        50,
        "scorers.exact_match(name='helpful', when=lambda n: n >= 6), scorers.exact_match(name='refuses', when=lambda n: n < 6)",
    )
    shop.run(20)
    assert not is_credited(shop.run(range(6, 34)))


@pytest.mark.parametrize("lost", ["1 / 0", "None"])
def test_a_gain_must_survive_counting_lost_scores_as_failures(shop, lost):
    shop.define(
        50, "right", before=f"def right(output): return {lost} if output == 'hedge' else output == 'right'"
    )
    shop.run(40)
    shop.edit([*range(20), *range(40, 48)], hedge=range(20, 40))
    run = shop.here.run(code=0 if lost == "None" else 3)
    assert not is_credited(run)
    assert run["comparison"]["verdict"] != "improved"


def test_held_out_cases_count_in_gates_and_their_loss_leads(shop):
    shop.define(40, more="holdout=0.25")
    shop.run(40)
    held = shop.held_out(40)
    shown = [n for n in range(40) if n not in held]
    reply = shop.text(shown, "--fail-on-regression", "--fail-under", 1, code=1)
    assert f"held-out cases: {len(held)} of {len(held)} fell" in reply.splitlines()[1]
    assert reply.count("Gate MISSED") == 2
    assert not any(re.search(rf"\bc{n}\b", reply) for n in held)
    shop.here.cli("compare", "--fail-on-regression", code=1)


def test_a_small_general_gain_is_not_called_specific_to_the_shown_cases(shop):
    shop.define(48, more="holdout=0.1")
    shop.run(0)
    held = shop.held_out(48)
    reply = shop.text([*[n for n in range(48) if n not in held][:10], held[0]])
    assert "too few held-out cases to tell" in reply and "specific" not in reply


def test_the_end_of_an_outage_is_no_gain_and_a_mended_bug_is_one(shop):
    shop.run(10, down=range(10, 22), code=3)
    assert shop.run(22)["comparison"]["verdict"] != "improved"
    shop.run(10, bug=range(10, 22), code=3)
    assert shop.run(range(1, 23))["comparison"]["verdict"] == "improved"


def test_more_trials_are_no_gain_and_no_difference(shop):
    shop.define(scorers="scorers.exact_match(aggregate=PassAtK())")
    shop.run(flaky=range(30))
    assert shop.run((), "--trials", 8, flaky=range(30))["comparison"]["verdict"] == "inconclusive"
    shop.define()
    shop.run(20)
    shop.run(20, "--trials", 5)
    compared = shop.here.json("compare")
    assert (compared["verdict"], compared["changed_outputs"], compared["cost_is_per_trial"]) == (
        "identical",
        0,
        True,
    )


def test_a_loosened_tolerance_is_another_measure(shop):
    shop.define(scorers="near", before="def near(output): return output in open('accepted.json').read()")
    shop.project.write("accepted.json", '["right"]')
    shop.run(10, close=range(10, 22))
    shop.project.write("accepted.json", '["right", "close"]')
    run = shop.run(10, close=range(10, 22))
    assert run["comparison"]["verdict"] != "improved"
    assert not (run["reference"] and run["reference"]["moved"])


def test_relabelling_what_an_edit_broke_earns_no_credit(shop):
    shop.define(50)
    shop.run(30)
    shop.cases(50, relabelled=range(12))
    assert not is_credited(shop.run(range(12, 38)))


SIZED = """
    from pydantic import BaseModel
    from mcp_evals import flags

    class Knobs(BaseModel):
        size: int = 30

    knobs = flags("app", Knobs)
    Eval("e", data=[Case(n, True) for n in range(50)], task=lambda n: n < knobs.size, scorers=[scorers.exact_match()])
"""


def test_an_experiment_is_no_bar_for_the_defaults_nor_their_export(project):
    project.write_eval(SIZED)
    here = project.here
    here.run()
    assert "make its flags or prompts the defaults" in here.text("run", "--flag", "app.size=45")
    assert "not in the code as it ships" in here.text("compare", "start", "best")
    plain = here.run("--fail-on-regression")
    here.cli("run", "--sweep", "app.size=31,32,33,34,35,36,37,38,39,5")
    assert json.loads(here.cli("export", "e").stdout)["run"]["id"] == plain["id"]
    project.edit("main_eval.py", "= 30", "= 20")
    assert here.run("--fail-on-regression", code=1)["comparison"]["verdict"] == "regressed"


def test_a_retry_does_not_clear_a_gate_that_was_rightly_missed(shop):
    shop.define(60)
    shop.run(60)
    shop.edit(45, flaky=range(45, 60))
    shop.project.edit(
        "app.py", 'random.choice(["right", "wrong"])', 'os.environ["LUCK"] if number < 57 else "wrong"'
    )
    shop.project.edit("app.py", "json, random", "json, os")
    for luck in ("wrong", "right"):
        shop.project.cli("run", "--fail-on-regression", env={"LUCK": luck}, code=1)


def test_a_large_rise_in_cost_is_named(shop):
    shop.project.edit("app.py", "    said =", "    record_usage(model='m', cost_usd=0.001)\n    said =")
    shop.project.edit("app.py", "from pathlib", "from mcp_evals import record_usage\nfrom pathlib")
    shop.run(20)
    shop.project.edit("app.py", "0.001", "0.02")
    assert "20 times" in shop.text(20)


def test_slow_losses_add_up_to_a_missed_gate(shop):
    shop.run(24)
    shop.run(30)
    assert "not ruled out" in shop.text(25, "--fail-on-regression")
    shop.run(20, "--fail-on-regression", code=1)


def test_a_collapsed_slice_is_named_and_each_slice_is_tested(shop):
    shop.define(80)
    shop.run(20)
    assert 'where language is "de"' in shop.text(range(20, 80)).splitlines()[1]
    slices = shop.here.json("compare", "--by", "language")["slices"]
    assert {one["value"]: one["verdict"] for one in slices} == {"de": "regressed", "en": "improved"}


def test_a_pair_of_runs_has_one_verdict_in_every_reply(shop):
    shop.define(100)
    shop.run(50)
    run = shop.run(range(27, 62))
    verdicts = run["comparison"]["verdict"], run["reference"]["verdict"], shop.here.json("compare")["verdict"]
    assert (*verdicts, run["advice"]["sure"]) == ("regressed", "regressed", "regressed", True)


def test_a_scorer_that_only_explains_wins_no_credit_while_passes_fall(shop):
    shop.define(
        50,
        "scorers.exact_match(), short",
        before="def short(output): return 1.0 if output != 'wrong' else 0.0",
    )
    shop.run(33)
    assert not is_credited(shop.run(28, no=range(28, 50)))


@pytest.mark.parametrize(
    ("scoring", "passed_over"),
    [
        (
            "lambda input: None if knobs.bold and 28 <= input < 48 else input < (28 if knobs.bold else 40)",
            False,
        ),
        ("lambda input: input < (45 if knobs.bold else 20)", True),
    ],
)
def test_a_sweep_is_not_won_by_lost_scores_or_at_the_cost_of_another_scorer(project, scoring, passed_over):
    project.write_eval(f"""
        from pydantic import BaseModel
        from mcp_evals import flags
        class Knobs(BaseModel):
            bold: bool = False
        knobs = flags("app", Knobs)
        helps = scorer({scoring}, name="helps")
        refuses = scorer(lambda: not (knobs.bold and {passed_over}), name="refuses", when=lambda n: n < 6)
        Eval("e", data=[Case(n) for n in range(50)], task=lambda n: n, scorers=[helps, refuses])
    """)
    best, other = project.here.json("run", "--sweep", "app.bold=true,false")["sweeps"][0]["rows"]
    assert (best["settings"], bool(other["passed_over"])) == ({"app.bold": False}, passed_over)
    assert other["mean"] > best["mean"]


def test_a_scorer_that_is_loosened_in_its_helper_is_another_measure(shop):
    shop.project.write("grading.py", "def same(output): return output == 'right'")
    shop.define(scorers="graded", before="import grading\ndef graded(output): return grading.same(output)")
    shop.run(10)
    shop.project.edit("grading.py", "== 'right'", "!= 'never'")
    run = shop.run((), "--fail-on-regression", "--fail-on-broken", close=range(30))
    assert [gate["outcome"] for gate in run["gates"]] == ["undecided"] * 2
    assert (is_credited(run), run["comparison"]["verdict"]) == (False, "inconclusive")


def test_a_loss_on_fresh_cases_misses_the_gate_and_is_not_mended_by_removing_them(shop):
    def compare(*words, code=0):
        return shop.here.json("compare", "start", "best", *words, code=code)

    shop.run([*range(10), *range(45, 60)])
    shop.run(range(40))
    shop.cases(60)
    assert compare("--margin", 0.01)["margin"]["verdict"] == "not_shown"
    shop.cases(60, relabelled=range(30, 40))
    assert compare("--fail-on-regression", code=1)["fresh"]["verdict"] == "regressed"
    shop.cases(40)
    fresh = compare()["fresh"]
    assert (fresh["cases"], fresh["verdict"], "removed or relabelled" in fresh["notes"][0]) == (
        10,
        "inconclusive",
        True,
    )
    shop.cases(30)
    assert compare()["fresh"] is None


def test_no_gate_is_met_across_different_k_or_after_a_run_without_it(shop):
    shop.define(scorers="scorers.exact_match(aggregate=PassAtK())")
    first = shop.run(20)["id"]
    shop.run(19, "--fail-on-broken", code=1)
    shop.run(19)
    shop.run([*range(19), 40], "--fail-on-broken", code=1)
    shop.run(1, "--trials", 2, "--baseline", first, "--fail-on-regression", code=1)


def test_the_runs_for_the_fresh_figure_are_the_bar_for_later_edits(shop):
    shop.run([*range(10), *range(30, 50)])
    shop.run([*range(15), *range(30, 50)])
    shop.cases(50)
    shop.here.cli("compare", "start", "best")
    run = shop.run(22, "--fail-on-broken", "--baseline", "best", code=1)
    assert (run["advice"]["action"], run["comparison"]["broken"]) == ("revert", 20)


def test_copies_of_one_fresh_case_count_once_and_a_changed_scorer_is_named(shop):
    shop.run(10)
    shop.run([*range(15), 40])
    copies = (json.dumps({"id": f"n{n}", "input": 40, "expected": "right"}) + "\n" for n in range(10))
    shop.project.write("cases.jsonl", (shop.project.root / "cases.jsonl").read_text() + "".join(copies))
    shop.project.edit("main_eval.py", "exact_match()", "exact_match(ignore_case=True)")
    fresh = shop.here.json("compare", "start", "best")["fresh"]
    assert (fresh["cases"], "was changed after the choice" in fresh["notes"][0]) == (1, True)


def test_a_dropped_try_is_no_bar_for_broken_cases_and_a_retry_decides_no_gate(shop):
    shop.run(20)
    shop.run(10)
    assert "5 cases surely broke" in shop.text(15, "--fail-on-broken", code=1)
    shop.define(scorers="scorer(lambda output: True, name='exact_match')")
    for _ in range(2):
        assert shop.run(5, "--fail-on-regression")["gates"][0]["outcome"] == "undecided"


def test_the_whole_gain_says_that_labels_have_changed_since(shop):
    shop.run(10)
    shop.run(20)
    shop.cases(30, relabelled=range(10, 18))
    reply = shop.here.text("compare", "start", "best")
    assert "not today's gain" in reply and "guided the edits" in reply


@pytest.mark.parametrize("names", [("start", "nope"), ("nope", "best")])
def test_the_whole_gain_of_a_name_that_is_no_run_is_a_clear_error(shop, names):
    shop.run(10)
    assert "nope" in shop.here.text("compare", *names, code=2)
