"""Which run is compared with which."""

import pytest


@pytest.fixture
def passing(project):
    """Writes the eval so that this many of its 20 cases pass."""
    project.write_eval("""
        from app import LIMIT
        Eval("e", data=[Case(n, True) for n in range(20)], task=lambda n: n < LIMIT, scorers=[scorers.exact_match()])
    """)
    return lambda count: project.write("app.py", f"LIMIT = {count}")


def test_a_partial_run_is_not_taken_for_a_whole_baseline(project, passing):
    passing(20)
    whole, part = project.run()["id"], project.run("--limit", 2)["id"]
    assert project.json("export", "e")["run"]["id"] == whole
    assert "poor baseline" in project.cli("export", part).stderr
    passing(2)
    assert project.run("--baseline", "e", "--fail-on-regression", code=1)["comparison"]["baseline"] == whole
    assert project.run("--baseline", part, "--fail-on-regression")["gates"][0]["outcome"] == "undecided"


def test_a_retry_does_not_meet_the_regression_gate(project, passing):
    passing(20)
    good = project.run()["id"]
    passing(2)
    for _ in range(2):
        assert project.run("--fail-on-regression", code=1)["comparison"]["baseline"] == good
    assert 'name="gate no regression"' in project.text("export", "--format", "junit")
    project.run()
    assert "regressed against" in project.run("--fail-on-regression", code=1)["gates"][0]["detail"]


def test_a_rescore_is_as_old_as_its_outputs(project, passing):
    passing(2)
    old = project.run()["id"]
    passing(20)
    new = project.run()["id"]
    assert f"Run {new} has newer outputs" in project.text("run", "--rescore", old)
    assert f"holds the outputs of run {old}" in project.text("compare", new)
    assert project.run()["comparison"]["baseline"] == new


def test_compare_keeps_to_one_eval_of_a_suite(project, passing):
    passing(2)
    project.write_eval("Eval('z', data=[Case('a', 'a')], scorers=[scorers.exact_match()])", "z_eval.py")
    first = project.json("run")["runs"][0]["id"]
    passing(20)
    project.cli("run")
    assert "give its name as the candidate: e." in project.text("compare")
    assert (
        project.json("compare", first)["verdict"] == project.json("compare", "", "e")["verdict"] == "improved"
    )


def test_a_resume_keeps_no_cache_and_its_hint_keeps_the_budget(project, scripted):
    project.write_eval(
        f"Eval('e', data=[Case(n) for n in range(6)], scorers=[scorers.judge('Good.', **{scripted.endpoint()})], concurrency=1)"
    )
    project.run()
    assert (
        "--max-cost 0.0003"
        in project.text("run", "--no-cache", "--max-cost", 0.0003, code=3).splitlines()[-1]
    )
    assert project.run("--resume", "latest")["cached_calls"] == 0


def test_an_export_shows_the_comparison_with_a_baseline_file_and_a_lost_scorer_decides_nothing(
    project, passing
):
    passing(20)
    project.run()
    project.cli("export", "-o", "baseline.json")
    project.cli("clean", "--yes", "--references")
    passing(2)
    project.run("--baseline", "baseline.json", "--fail-on-regression", code=1)
    assert all(
        words in project.text("export", "--format", "markdown")
        for words in ("-0.900, regressed", "Gate MISSED")
    )
    project.edit(
        "main_eval.py", "scorers.exact_match()", "scorers.exact_match(name='other'), scorers.regex('.')"
    )
    project.cli("run", "--tag", "two")
    project.edit("main_eval.py", "'other'", "'renamed'")
    assert project.run("--baseline", "two", "--fail-on-regression")["gates"][0]["outcome"] == "undecided"


def test_a_run_that_mixes_versions_is_no_default_baseline(project, passing):
    passing(None)
    project.run(code=3)
    passing(20)
    mixed = project.run("--resume", "latest")["id"]
    assert project.run()["comparison"] is None
    assert "resumed after an edit" in project.text("compare", mixed)


def test_a_reference_that_is_resumed_after_an_edit_is_one_no_longer(project, passing):
    passing(20)
    project.run()
    passing(2)
    project.run("--resume", "latest")
    assert project.run()["reference"] is None


def test_errors_neither_read_identical_nor_meet_a_gate(project):
    project.write_eval("Eval('e', data=[Case(n) for n in range(8)], scorers=[lambda output: output == 0])")
    project.run()
    project.edit("main_eval.py", "output == 0", "[True][output]")
    assert project.run(code=3)["comparison"]["verdict"] == "inconclusive"
    project.edit("main_eval.py", "scorers=", "when=lambda input: [True][input], scorers=")
    assert "its condition had 7 errors" in project.text("run", "--fail-under", 0.5, code=1)
