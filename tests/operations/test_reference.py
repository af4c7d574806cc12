"""A series of edits as a user makes it: the reference, branches, held-out cases and stopping early."""

import json
import subprocess

import pytest

import mcp_evals


class Shop:
    """A classifier that gets wrong the tickets from number LIMIT on, unless it knows them by heart."""

    def __init__(self, project):
        self.project = project

    def write(self, cases=40, **options):
        rows = [
            {"id": f"t{n:03}", "input": self.ticket(n), "expected": "right", "metadata": {"desk": f"d{n:03}"}}
            for n in range(cases)
        ]
        self.project.write("tickets.jsonl", "\n".join(map(json.dumps, rows)))
        self.project.write_eval(f"""
            from app import classify
            Eval("e", data=Dataset.from_file("tickets.jsonl"), task=classify, scorers=[scorers.exact_match()], **{options})
        """)

    @staticmethod
    def ticket(number):
        return f"Please look into ticket {number:03}"

    def edit(self, limit, known=()):
        self.project.write(
            "app.py",
            f"""
            LIMIT = {limit}
            KNOWN = {list(known)}
            def classify(text):
                return "right" if int(text[-3:]) < LIMIT or text in KNOWN else "wrong on " + text[-3:]
            """,
        )

    def run(self, limit, *words, known=(), code=0):
        self.edit(limit, known)
        return self.project.run(*words, code=code)


@pytest.fixture
def shop(project):
    made = Shop(project)
    made.write()
    return made


def test_small_losses_add_up_and_fail_the_gate_until_they_are_accepted(project, shop):
    first = shop.run(40)
    assert first["reference"] is None
    shop.run(36, "--fail-on-regression")
    shop.edit(32)
    reply = project.text("run", "--fail-on-regression", code=1)
    assert f"against {first['id']}: -0.200, regressed (0 fixed, 8 broken)" in reply
    assert project.json("compare", "reference")["broken"] == 8
    last = shop.run(32, "--baseline", "latest", "--fail-on-regression")
    assert project.json("accept")["previous"] == first["id"]
    after = shop.run(32, "--fail-on-regression")["reference"]
    assert (after["run"], after["tries"], after["verdict"]) == (last["id"], 1, "identical")


def test_a_gain_moves_the_reference_and_clean_keeps_it(project, shop):
    first, better = shop.run(10), shop.run(30)
    assert (better["reference"]["run"], better["reference"]["moved"]) == (first["id"], True)
    assert project.json("compare", "reference")["baseline"] == first["id"]
    shop.run(28)
    assert project.json("clean", "--yes")["references"] == [better["id"], first["id"]]
    after = shop.run(28)["reference"]
    assert (after["run"], after["tries"]) == (better["id"], 2)
    assert len(project.json("clean", "--yes", "--references")["runs"]) == 3


def test_an_outage_is_no_baseline_and_cannot_be_accepted(project, shop):
    good = shop.run(40)
    shop.run(None, code=3)
    assert "mostly errored" in project.text("accept", code=2)
    comparison = shop.run(30)["comparison"]
    assert (comparison["baseline"], comparison["verdict"]) == (good["id"], "regressed")
    assert project.json("compare")["baseline"] == good["id"]


def test_a_partial_outage_earns_no_gain_and_the_same_code_replaces_it(project, shop, monkeypatch):
    def run(limit, code=0):
        shop.edit(limit)
        project.edit("app.py", "    return", f"    {fail}\n    return")
        return project.run(code=code)

    fail = "if int(text[-3:]) >= int(__import__('os').environ['UP']): raise ConnectionError('down')"
    monkeypatch.setenv("UP", "22")
    run(40, code=3)
    monkeypatch.setenv("UP", "40")
    worse = run(34)
    assert (worse["reference"]["moved"], "had an outage" in " ".join(worse["comparison"]["notes"])) == (
        False,
        True,
    )
    assert "starts anew" in run(40)["warnings"][0]


def test_run_compare_and_python_choose_the_same_baseline(project, shop):
    whole = shop.run(40)
    shop.edit(20)
    assert "first 5 of 40 cases" in (reply := project.text("run", "--limit", 5))
    assert "--sample 5" in reply
    second = shop.run(20)
    assert second["comparison"]["baseline"] == project.json("compare")["baseline"] == whole["id"]
    shop.run(30)
    script = f"import mcp_evals; print(mcp_evals.compare(candidate={second['id']!r}).baseline)"
    assert project.python(script).stdout.strip() == whole["id"]


@pytest.mark.parametrize("again", ["--resume", "--rescore"])
def test_a_missed_gate_is_not_met_by_working_on_that_run(project, shop, again):
    good = shop.run(40)
    shop.run(34, "--fail-on-regression", code=1)
    project.run(again, "latest")
    assert shop.run(34, "--fail-on-regression", code=1)["comparison"]["baseline"] == good["id"]


def test_the_reference_starts_anew_when_little_pairs_but_not_for_a_harmless_edit_of_a_scorer(project, shop):
    first = shop.run(30)
    project.edit("main_eval.py", "exact_match()", "exact_match(ignore_case=True)")
    assert project.run()["reference"]["run"] == first["id"]
    project.edit("tickets.jsonl", '"right"', '"other"')
    renewed = project.run("--fail-on-regression", code=1)
    assert renewed["reference"] is None
    assert "starts anew" in renewed["warnings"][0]
    assert "40 of 40 cases" in renewed["gates"][0]["detail"]
    assert project.json("results", "reference")["run"]["id"] == renewed["id"]


def test_a_history_from_before_gets_the_reference_that_it_would_have_had(project, shop):
    _, best, _ = shop.run(10), shop.run(40), shop.run(37)
    project.sql("UPDATE runs SET state = '{}'")
    reference = shop.run(28)["reference"]
    assert (reference["run"], reference["tries"], reference["verdict"]) == (best["id"], 2, "regressed")


def test_each_branch_has_its_own_baseline_and_reference(project, shop, git):
    def do(*words):
        subprocess.run([*git, *words], check=True, capture_output=True)

    shop.edit(20)
    do("init", "-b", "main")
    do("add", "-A")
    do("commit", "-m", "first")
    on_main = project.run()["id"]
    do("checkout", "-b", "abandoned")
    assert shop.run(40)["reference"]["moved"]
    do("commit", "-m", "better", "app.py")
    abandoned = project.run()["id"]
    do("checkout", "-b", "fresh", "main")
    fresh = shop.run(10)
    assert (fresh["comparison"]["baseline"], fresh["reference"]["run"]) == (on_main, on_main)
    assert "branch main → fresh" in fresh["comparison"]["differences"]
    for name, run in {"main": on_main, "abandoned": abandoned, "abandoned~1": on_main}.items():
        assert project.json("compare", name)["baseline"] == run
    assert len(project.json("clean", "--yes")["references"]) == 2
    assert project.run("--baseline", "abandoned~0")["comparison"]["broken"] == 30


def test_a_gain_goes_with_its_edits_to_a_new_branch_and_accept_stays_on_that_branch(project, shop, git):
    def do(*words):
        subprocess.run([*git, *words], check=True, capture_output=True)

    shop.edit(20)
    do("init", "-b", "main")
    do("add", "-A")
    do("commit", "-m", "first")
    first, gain = project.run()["id"], shop.run(40)["id"]
    do("checkout", "-b", "feature")
    do("commit", "-m", "gain", "app.py")
    loss = shop.run(30, "--fail-on-regression", code=1)
    assert loss["comparison"]["baseline"] == loss["reference"]["run"] == gain
    do("checkout", "-f", "main")
    assert project.run("--fail-on-regression")["reference"]["run"] == first
    do("checkout", "feature")
    project.cli("accept", loss["id"])
    assert shop.run(30, "--fail-on-regression")["reference"]["run"] == loss["id"]
    do("checkout", "-f", "main")
    assert project.json("results", "reference")["run"]["id"] == first


@pytest.mark.anyio
async def test_no_reply_over_mcp_shows_a_held_out_case(project, shop):
    shop.write(120, holdout=0.25)
    first = shop.run(20)
    shown = project.json("results")["cases"]
    hidden = project.json("results", "--held-out")["cases"]
    assert (len(shown), len(hidden)) == (first["cases"]["total"], first["holdout"]["cases"])
    assert len(project.json("export", "--held-out")["cases"]) == 120
    assert len(project.json("export")["cases"]) == len(shown)
    shop.edit(20, known=[case["input"] for case in shown if case["status"] == "failed"][:20])
    async with project.server() as tools:
        memorised = await tools.text("run")
        assert "unconfirmed" in memorised
        assert "20 cases copied word for word into app.py" in memorised
        shop.edit(100)
        run = (await tools.json("run"))["runs"][0]
        assert run["reference"]["run"] == first["id"]
        assert run["holdout"] == {
            "cases": len(hidden),
            "verdict": "confirmed",
            "consultations": 2,
            "worn_out": False,
            "too_few": False,
            "errors": 0,
            "scoring_errors": 0,
        }
        assert run["scorers"]["exact_match"]["scored"] == run["comparison"]["paired"] == len(shown)
        views = [{}, {"groups": True}, {"by": "desk"}, {"confusion": True}, {"search": "ticket"}]
        replies = [memorised, await tools.text("check"), await tools.text("run", failed=first["id"])]
        for format in ("text", "json"):
            replies += [
                await tools.text("results", run=first["id"], limit=500, format=format, **view)
                for view in views
            ]
            replies.append(
                await tools.text(
                    "compare", baseline=first["id"], candidate=run["id"], limit=200, format=format
                )
            )
        replies.append((await tools.client.read_resource(f"evals://runs/{first['id']}")).contents[0].text)
        assert "has no case" in await tools.text("results", run="latest", case=hidden[0]["id"], error=True)
        assert "is now the reference" in await tools.text("accept", run=first["id"])
    everything = "\n".join(replies)
    for case in hidden:
        number = case["id"][1:]
        assert not any(
            f"{prefix}{number}" in everything for prefix in (" t", '"t', "ticket ", "wrong on ", '"d')
        )
    assert project.json("compare", first["id"], run["id"], "--held-out")["paired"] == len(hidden)


def test_a_held_out_repeat_of_a_shown_case_confirms_nothing(project, shop):
    shop.write(40, holdout=0.25)
    rows = [json.loads(row) for row in project.lines("tickets.jsonl")]
    repeated = [row | {"id": f"{row['id']}-{copy}"} for row in rows for copy in range(3)]
    project.write("tickets.jsonl", "\n".join(map(json.dumps, repeated)))
    shop.run(0)
    seen = {case["input"] for case in project.json("results")["cases"]}
    assert shop.run(0, known=seen)["holdout"]["verdict"] == "unconfirmed"
    assert "unconfirmed on the held-out cases" in project.text("compare")


def test_a_resume_and_a_rescore_keep_the_held_out_cases(project, shop):
    shop.write(40, holdout=0.25)
    first = shop.run(30)
    for again in ("--resume", "--rescore"):
        run = project.run(again, first["id"])
        assert (run["cases"], run["holdout"], run["scope"]) == (first["cases"], first["holdout"], "all")
    assert project.sql("SELECT count(*) FROM cases") == [(80,)]


def test_only_inputs_that_are_new_to_a_file_count_as_copied(project, shop):
    shop.run(10, known=[shop.ticket(20)])
    assert shop.run(12, known=[shop.ticket(20)])["warnings"] == []
    (warning,) = shop.run(12, known=[shop.ticket(20), shop.ticket(21)])["warnings"]
    assert warning.startswith("1 case copied word for word into app.py: t021.")


def test_cases_in_the_eval_file_are_no_copies_until_they_are_there_twice(project):
    def warnings(cases, known=()):
        data = [{"input": Shop.ticket(number), "expected": True} for number in range(cases)]
        project.write_eval(
            f"Eval('e', data={data}, task=lambda text: text in {known}, scorers=[scorers.exact_match()])"
        )
        return project.run()["warnings"]

    assert warnings(5) == warnings(6) == []
    assert warnings(6, [Shop.ticket(2)])[0].startswith("1 case copied word for word into main_eval.py")


def test_a_run_stops_once_it_is_settled_is_no_baseline_and_resumes_to_a_whole_one(project, shop):
    shop.write(600, concurrency=1)
    first = shop.run(500, "--stop-early")
    assert (first["stopped_early"], "no baseline" in first["warnings"][0]) == (False, True)
    early = shop.run(100, "--stop-early")
    assert (early["stopped_early"], early["comparison"]["verdict"]) == (True, "regressed")
    assert early["comparison"]["paired"] < 300
    assert project.json("compare")["scorers"] == early["comparison"]["scorers"]
    assert project.run("--limit", 600)["comparison"]["baseline"] == first["id"]
    whole = project.run("--resume", early["id"])
    assert (whole["stopped_early"], whole["comparison"]["scorers"]["exact_match"]["regressed"]) == (
        False,
        400,
    )


def test_compare_says_when_only_the_outputs_differ(project, shop):
    shop.run(30)
    project.edit("app.py", "wrong on", "mistaken on")
    project.run()
    reply = project.text("compare")
    assert "The output differs on 10 cases, though no score does" in reply
    assert "mcp-evals prefer" in reply
    project.edit("app.py", '"mistaken on "', "1 / 0")
    project.run(code=3)
    assert "prefer" not in project.text("compare")


@pytest.mark.parametrize(
    ("place", "gate"), [("scorers", "missed"), ("when", "missed"), ("fixtures", "missed"), ("task", "met")]
)
def test_errors_on_held_out_cases_are_counted_and_never_quoted(project, place, gate):
    def picky(input):
        if input == "secret":
            raise ValueError(input)
        return True

    @mcp_evals.fixture
    def ready(case):
        return picky(case.input)

    raising = {"scorers": [picky], "when": picky, "fixtures": [ready], "task": picky}
    parts = {"task": str, "scorers": [lambda output: True], place: raising[place]}
    data = [mcp_evals.Case("open", id="c0"), mcp_evals.Case("secret", id="c1")]
    run = mcp_evals.run(mcp_evals.Eval("e", data=data, holdout=0.25, fail_under=0.5, **parts))
    assert [one.outcome for one in run.gates] == [gate]
    assert run.warnings[0].startswith("1 held-out case had an error")
    assert "secret" not in run.model_dump_json()
