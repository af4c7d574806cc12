"""`restore` puts files back, and loses nothing."""

import os
import random
import signal
import subprocess
import sys

import pytest

from tests.support.needs import posix_only
from tests.support.project import eventually
from tests.support.repository import Repository, passed


@pytest.mark.quick
@pytest.mark.parametrize("with_git", [True, False])
def test_an_edit_that_no_run_has_seen_comes_back_with_the_undo(project, git, with_git):
    repo = Repository(project, git).fill()
    if with_git:
        repo.begin()
    good = repo.run(17)
    repo.edit(1)
    repo.cases(25)
    project.write("README.md", "Mine.")
    project.edit("app.py", "def answer", "# a thought\ndef answer")
    before = repo.files()
    done = project.here.json("restore", good["id"])
    after = repo.files()
    assert (
        done["files"]
        == [name for name in sorted(before) if before[name] != after[name]]
        == ["app.py", "prompt.md"]
    )
    assert [one["name"] for one in done["left"]] == ["README.md"] * with_git + ["cases.jsonl"]
    assert project.here.json("restore", good["id"])["undo"] is None
    project.here.cli("restore", done["undo"])
    assert repo.files() == before


@posix_only
def test_added_and_removed_files_links_and_the_executable_bit(project, repo):
    project.write("other.md", "12")
    (project.root / "prompt.md").unlink()
    (project.root / "prompt.md").symlink_to("other.md")
    (project.root / "app.py").chmod(0o755)
    first = repo.run()
    (project.root / "prompt.md").unlink()
    (project.root / "other.md").unlink()
    project.write("rules/extra.py", "")
    project.edit("app.py", "from pathlib", "import rules.extra\nfrom pathlib")
    (project.root / "app.py").chmod(0o640)
    repo.run(3)
    assert project.json("restore", first["id"])["files"] == [
        "app.py",
        "other.md",
        "prompt.md",
        "rules/extra.py",
    ]
    assert (os.readlink("prompt.md"), os.stat("app.py").st_mode & 0o777) == ("other.md", 0o750)
    assert repo.run()["version"] == first["version"]


@posix_only
def test_no_link_is_followed(project, repo, tmp_path):
    project.write("parts/words.py", "A = 1")
    project.edit("app.py", "from pathlib", "import parts.words\nfrom pathlib")
    first = repo.run()
    (project.root / "parts").rename(tmp_path / "elsewhere")
    (project.root / "parts").symlink_to(tmp_path / "elsewhere")
    project.write("parts/words.py", "A = 2")
    assert "parts/words.py, since" in project.text("restore", first["id"])
    assert repo.read("parts/words.py") == "A = 2"


def test_cases_in_the_eval_file_stay_and_a_task_there_is_restored(project, repo):
    project.write_eval(
        "LIMIT = 2\nEval('e', data=[Case(n, True) for n in range(4)], task=lambda n: n < LIMIT, scorers=[scorers.exact_match()])"
    )
    first = repo.run()
    project.edit("main_eval.py", "LIMIT = 2", "LIMIT = 1")
    assert project.json("restore", first["id"])["files"] == ["main_eval.py"]
    project.edit("main_eval.py", "range(4)", "range(5)")
    assert project.json("restore", first["id"])["files"] == []
    project.edit("main_eval.py", "LIMIT = 2", "LIMIT = 1")
    assert "its task differs, but so do its cases" in project.text("restore", first["id"])
    assert "range(5)" in repo.read("main_eval.py")


def test_it_refuses_after_a_later_commit_in_a_merge_and_beside_a_live_run(project, repo):
    first = repo.run(15)
    repo.commit()
    repo.edit(2)
    assert project.json("restore", first["id"])["files"] == ["prompt.md"]
    repo.git("checkout", "-b", "other", "HEAD~1")
    repo.edit(3)
    repo.commit()
    assert "Later commits changed prompt.md" in project.text("restore", first["id"], code=2)
    repo.git("merge", "main", check=False)
    assert "A merge is under way" in project.text("restore", first["id"], code=2)
    repo.git("merge", "--abort")
    project.edit("app.py", "    limit =", "    __import__('time').sleep(60)\n    limit =")
    project.start("run")
    eventually(lambda: project.sql("SELECT 1 FROM runs WHERE status = 'running'"))
    assert "is still running" in project.text("restore", first["id"], code=2)


def test_a_file_that_no_undo_could_keep_is_left(project, repo):
    first = repo.run()
    project.edit("app.py", "def answer", "URL = 'postgres://shop:s3cr3t-horse@db/shop'\ndef answer")
    assert "holds a secret" in project.text("restore", first["id"])
    assert "s3cr3t-horse" in repo.read("app.py")


def test_a_version_outlives_its_commit(project, repo):
    repo.edit(17)
    repo.commit()
    first = repo.run()
    repo.git("reset", "--hard", "HEAD~1")
    repo.git("reflog", "expire", "--expire=now", "--all")
    repo.git("gc", "--prune=now")
    assert passed(repo.run(None, "--at", first["id"])) == 17


KILLED = """
import os, signal, sys
from mcp_evals.cli.main import main
import mcp_evals.operations.history.restore
left = int(sys.argv[1])
def count(frame, event, argument):
    global left
    if frame.f_code.co_filename.endswith(("restoring.py", "contents.py", "snapshots.py")):
        writing = frame.f_code.co_name in ("carry_out", "_replace", "_write", "keep", "add_undo")
        left -= writing
        if left < 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return count
sys.settrace(count)
main(["restore", sys.argv[2]])
"""


@posix_only
def test_a_kill_at_any_line_loses_nothing(project, repo):
    names = [f"part{n}.py" for n in range(3)]
    project.edit("app.py", "from pathlib", "import part0, part1, part2\nfrom pathlib")
    for name in names:
        project.write(name, "old = 1")
    first, seeded, halfway = repo.run(), random.Random(7), 0
    for attempt in range(14):
        mine = f"unseen = {attempt}"
        for name in names:
            project.write(name, mine)
        done = subprocess.run(
            [sys.executable, "-c", KILLED, str(seeded.randrange(190)), first["id"]], capture_output=True
        )
        assert done.returncode in (0, -signal.SIGKILL), done.stderr
        now = [repo.read(name) for name in names]
        assert set(now) <= {"old = 1", mine}
        halfway += len(set(now)) == 2
        if "old = 1" in now:
            project.here.cli("restore", "undo")
        assert [repo.read(name) for name in names] == [mine] * 3
    assert halfway


@pytest.mark.parametrize("listing", ["os.listdir('evals')", "list(importlib.metadata.distributions())"])
def test_without_git_the_files_beside_an_eval_and_hidden_ones_stay(project, listing):
    project.write(
        "app.py", f"import os, importlib.metadata\nos.listdir('docs'), {listing}\ndef answer(n): return n"
    )
    for name in ("evals/cases.jsonl", "docs/more.jsonl"):
        project.write(name, '{"input": 1}')
    project.write_eval(
        "from app import answer\nEval('e', data=Dataset.from_file('cases.jsonl'), task=answer)\nEval('f', data=Dataset.from_file('../docs/more.jsonl'), task=answer)",
        "evals/main_eval.py",
    )
    project.write("docs/.keep", "")
    runs = project.json("run")["runs"]
    project.write("evals/notes.txt", "mine")
    for run in runs:
        project.cli("restore", run["id"])
    assert all(
        (project.root / name).exists()
        for name in ("evals/cases.jsonl", "evals/notes.txt", "docs/more.jsonl", "docs/.keep")
    )


def test_another_eval_s_cases_stay_and_a_removed_file_is_called_so(project, repo):
    project.write("data/a.json", "{}")
    project.edit(
        "app.py", "def answer", "[one.read_text() for one in Path('data').glob('*.json')]\ndef answer"
    )
    first = project.run()["id"]
    project.write("data/b.json", "{}")
    project.write("data/notes.txt", "Mine.")
    project.write("data/more.jsonl", '{"input": 1}')
    project.write_eval("Eval('u', data=Dataset.from_file('data/more.jsonl'), task=lambda n: n)", "u_eval.py")
    project.cli("run")
    assert f"1 file of {first}: data/b.json (removed)" in project.text("restore", first)
