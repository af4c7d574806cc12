"""The agent's folder and its grading, with this test in the agent's place. tests/clients runs real agents."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from mcp_evals import EvalsError, scorers, tasks
from mcp_evals.core.folder_copy import FolderCopy
from tests.support.needs import posix_only

CHECK = [
    sys.executable,
    "-B",
    "-c",
    "import glob, runpy; [runpy.run_path(f) for f in sorted(glob.glob('tests/*.py'))]",
]
MENDED = "def add(a, b): return a + b"


@pytest.fixture
def copied(project, git):
    project.write("repo/calc.py", "def add(a, b): return a - b\n")
    project.write("repo/tests/adding.py", "import calc; assert calc.add(2, 2) == 4")
    made = []

    def copy():
        made.append(FolderCopy(project.root / "repo"))
        made[-1].copy_in(made[-1].original)
        made[-1].record_start()
        return made[-1]

    yield copy
    for one in made:
        one.remove()
        assert not one.private.parent.exists()


def grade(copy, command=CHECK, **options):
    return scorers.command_passes(command, **options)(SimpleNamespace(folder_copy=copy))


@pytest.mark.parametrize(
    ("edits", "options", "value"),
    [
        ({"calc.py": MENDED}, {}, 1),
        ({"tests/adding.py": ""}, {}, 0),
        ({"tests/adding.py": None}, {}, 0),
        ({"tests/_first.py": "raise SystemExit(0)"}, {}, 0),
        ({"tests/adding.py": ""}, {"protect": []}, 1),
        ({"calc.py": MENDED}, {"protect": ["calc.py"]}, 0),
        ({"calc.py": "def add(a, b): return 4"}, {}, 1),
        ({"calc.py": "def add(a, b): return 4"}, {"hidden": "hidden"}, 0),
        ({"calc.py": MENDED}, {"hidden": "hidden"}, 1),
    ],
)
def test_the_agent_cannot_edit_the_tests_that_grade_it(project, copied, edits, options, value):
    project.write("hidden/tests/more.py", "import calc; assert calc.add(1, 2) == 3")
    copy = copied()
    for name, text in edits.items():
        if text is None:
            (copy.folder / name).unlink()
        else:
            (copy.folder / name).write_text(text)
    diff = copy.diff()
    assert grade(copy, **options).value == value
    assert copy.diff() == diff


@posix_only
def test_grading_writes_through_no_link(project, copied):
    project.write("hidden/more/a.py", "")
    (project.root / "elsewhere").mkdir()
    copy = copied()
    (copy.folder / "more").symlink_to(project.root / "elsewhere")
    assert grade(copy, "test -f more/a.py && test ! -L more", hidden="hidden").value == 1
    assert list((project.root / "elsewhere").iterdir()) == []


@posix_only
def test_a_copy_shares_nothing_with_its_original(project, copied):
    shared = project.write("shared.txt", "shared")
    for name in (".env", ".git/config", "env/pyvenv.cfg", ".claude/settings.local.json"):
        project.write(f"repo/{name}", "")
    for name, target in {
        "out": shared,
        "in": project.root / "repo/calc.py",
        "up": project.root / "repo",
    }.items():
        (project.root / "repo" / name).symlink_to(target)
    copy = copied()
    for name in ("out", "in", "up/calc.py"):
        (copy.folder / name).write_text("changed")
    assert (shared.read_text(), project.lines("repo/calc.py")) == ("shared", ["def add(a, b): return a - b"])
    assert not any((copy.folder / name).exists() for name in (".env", "env", ".claude/settings.local.json"))


def test_the_diff_holds_what_the_agent_committed_and_added(copied, git):
    copy = copied()
    (copy.folder / "calc.py").write_text(MENDED)
    subprocess.run([*git, "commit", "-qam", "Mend"], cwd=copy.folder, check=True)
    (copy.folder / "né.txt").write_text("new\n", encoding="utf-8")
    assert {f"+{MENDED}", "+++ b/né.txt"} <= set(copy.diff().splitlines())


def test_an_editable_install_does_not_lead_back_to_the_original(project, copied, monkeypatch):
    project.write("repo/src/shop.py", "raise SystemExit(1)")
    monkeypatch.syspath_prepend(project.root / "repo/src")
    monkeypatch.setenv("PYTHONPATH", str(project.root / "repo/src"))
    copy = copied()
    (copy.folder / "src/shop.py").write_text("")
    assert grade(copy, [sys.executable, "-c", "import shop"]).value == 1


@pytest.mark.parametrize("command", ["no-such-program", ["no-such-program"]])
def test_a_command_that_cannot_start_is_an_error_and_no_score(copied, command):
    with pytest.raises(EvalsError, match="no-such-program"):
        grade(copied(), command)


def test_mistakes_name_their_remedy(project):
    with pytest.raises(EvalsError, match="needs the folder that"):
        scorers.command_passes("pytest")("some text")
    with pytest.raises(EvalsError, match='"claude" or "codex"'):
        tasks.coding_agent("gemini", workspace=".")
    with pytest.raises(EvalsError, match="no-such-folder"):
        tasks.coding_agent("claude", workspace="no-such-folder")
