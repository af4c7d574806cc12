"""Which tests --quick runs."""

import re
import subprocess
import sys

from tests.support.needs import ROOT

SAMPLE = """
    import subprocess, sys, pytest

    def start():
        return subprocess.call([sys.executable, "-S", "-c", ""])

    @pytest.fixture
    def page():
        pass

    def test_plain(): pass
    def test_wrong(): assert False
    def test_git(): subprocess.call(["git", "--version"])
    def test_program(): start()
    def test_browser(page): pass

    def test_wrapped():
        try:
            start()
        except BaseException:
            raise ValueError

    @pytest.mark.quick
    def test_kept(): start()

    @pytest.mark.slow
    def test_long(): pass
"""


def test_a_test_is_quick_unless_it_starts_a_program_or_is_marked(project, git):
    command = [sys.executable, "-m", "pytest", "-v", "-p", "tests.support.tiers", "--quick"]
    done = subprocess.run(
        [*command, project.write("test_sample.py", SAMPLE)], cwd=ROOT, capture_output=True, text=True
    )
    assert dict(re.findall(r"(?m)::test_(\w+) ([A-Z]+(?: OUT)?) .*%]$", done.stdout)) == {
        "plain": "PASSED",
        "wrong": "FAILED",
        "git": "PASSED",
        "program": "LEFT OUT",
        "wrapped": "LEFT OUT",
        "kept": "PASSED",
    }
