"""The number of cases that `check` and the manual ask for does find a change of 10 points."""

import re
from pathlib import Path

from tools.simulate import called_different


def test_the_cases_that_are_asked_for_find_ten_points_four_times_in_five(repo):
    needed = int(re.search(r"About (\d+) would do", repo.project.text("check"))[1])
    assert 0.77 <= called_different("pass/fail", needed, 1, 0.1, 1000) <= 0.85
    assert f"about {needed} cases" in (Path(__file__).parents[2] / "docs/writing-evals.md").read_text()
