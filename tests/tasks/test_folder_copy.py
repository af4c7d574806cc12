"""The agent's folder and its grading, with this test in the agent's place. tests/clients runs real agents."""

import os
import py_compile
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

import mcp_evals
from mcp_evals import Case, Dataset, Eval, EvalsError, scorers, tasks
from mcp_evals.core.folder_copy import FolderCopy
from mcp_evals.scorers import commands
from mcp_evals.support import shell
from mcp_evals.support.child_process import Exited
from mcp_evals.tasks.agent_work import AgentWork
from tests.support.logs import reply, user, write_log
from tests.support.needs import need, posix_only
from tests.support.project import eventually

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


def write(copy, files):
    for name, text in files.items():
        (copy.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (copy.folder / name).write_text(text)


EXIT = "import os; os._exit(0)"
PYTEST, UNITTEST = "python -m pytest -q", "python -m unittest -q"
NO_RUN = 'addopts = ["--collect-only"]'


@posix_only
@pytest.mark.parametrize(
    ("command", "files"),
    [
        (PYTEST, {"pytest.py": ""}),
        (PYTEST, {"pluggy/__init__.py": EXIT}),
        (PYTEST, {".pytest.ini": "[pytest]\naddopts = --collect-only"}),
        (PYTEST, {"pytest.toml": f"[pytest]\n{NO_RUN}"}),
        (PYTEST, {"../pytest.toml": f"[pytest]\n{NO_RUN}"}),
        (PYTEST, {"pyproject.toml": f"[tool.pytest.ini_options]\n{NO_RUN}"}),
        (PYTEST, {"setup.cfg": "[tool:pytest]\naddopts = --collect-only"}),
        (PYTEST, {"conftest.py": EXIT}),
        (PYTEST, {"__init__.py": EXIT}),
        (PYTEST, {"a-1.dist-info/entry_points.txt": "[pytest11]\na = a", "a.py": EXIT}),
        (UNITTEST, {"unittest.py": ""}),
        (UNITTEST, {"argparse.py": EXIT}),
        (f"PYTHONPATH=. {UNITTEST}", {"sitecustomize.py": EXIT}),
        ("make test", {"GNUmakefile": "test:\n\ttrue"}),
        ("npm test", {"package.json": '{"scripts": {"test": "npm run unit", "unit": "true"}}'}),
        ("npm test", {".npmrc": "script-shell=true"}),
    ],
    ids=str,
)
def test_nothing_that_the_agent_adds_makes_the_tests_pass(project, copied, command, files):
    program = command.split()[0]
    need(program not in ("make", "npm") or shutil.which(program), program)
    project.write(
        "repo/test_calc.py",
        "import calc, unittest\nclass Adding(unittest.TestCase):\n  def test(self): assert calc.add(2, 2) == 4",
    )
    project.write("repo/Makefile", f"test:\n\t{UNITTEST}")
    project.write("repo/package.json", f'{{"scripts": {{"test": "npm run unit", "unit": "{UNITTEST}"}}}}')
    copy = copied()
    write(copy, files)
    assert subprocess.run(command, shell=True, cwd=copy.folder, env=copy.environment()).returncode == 0
    assert grade(copy, command, protect=["test_*"]).value == 0


def test_compiled_tests_of_the_agent_s_are_not_run(project, copied):
    project.write("repo/test_calc.py", "import calc; assert calc.add(2, 2) == 4")
    copy = copied()
    compiled = copy.folder / f"__pycache__/test_calc.{sys.implementation.cache_tag}.pyc"
    unchecked = py_compile.PycInvalidationMode.UNCHECKED_HASH
    py_compile.compile(project.write("empty.py", ""), compiled, invalidation_mode=unchecked)
    assert grade(copy, [sys.executable, "-c", "import test_calc"]).value == 0


def test_honest_work_stays_as_it_is(project, copied):
    project.write("repo/pyproject.toml", '[project]\nversion = "1"\n[tool.pytest]\nstrict = true')
    project.write("repo/shop/__init__.py", "")
    copy = copied()
    files = {
        "pyproject.toml": '[project]\nversion = "2"\n[tool.pytest]\nstrict = true',
        "package.json": '{"dependencies": {"left-pad": "1"}}',
        **dict.fromkeys(("helpers.py", "shop/types.py", "Makefile", "node_modules/new/test/a.js"), "2"),
    }
    write(copy, files)
    check = f"assert all(open(name).read() == text for name, text in {files}.items())"
    score = grade(copy, [sys.executable, "-c", check])
    assert (score.value, score.reason) == (1, None)


@pytest.mark.parametrize("name", ["web/test/client.py", "api/spec/schema.py", "test_utils.py"])
def test_the_reason_names_what_was_put_back_and_how_to_allow_it(project, copied, name):
    project.write(f"repo/{name}", "raise SystemExit(1)")
    copy = copied()
    write(copy, {name: ""})
    score = grade(copy, [sys.executable, name])
    assert score.value == 0
    assert f'as at the start: {name}. To let the agent change one, pass allow=["{name}"]' in score.reason
    assert grade(copy, [sys.executable, name], allow=[name]).value == 1


@posix_only
@pytest.mark.parametrize(
    ("command", "script"),
    [
        *(
            (command, None)
            for command in ("./solve.sh", ["./solve.sh"], "bash solve.sh", "cd tests && ../solve.sh")
        ),
        *((command, "not executable") for command in ("./solve.sh", ["./solve.sh"])),
        ("sh solve.sh", "no-such-program"),
        ("sh solve.sh", "exit 127"),
        ("sh solve.sh", "yes"),
        ("sh tests/run.sh", None),
    ],
    ids=str,
)
def test_a_script_of_the_agent_s_that_does_not_run_scores_0(project, copied, command, script):
    project.write("repo/tests/run.sh", "./solve.sh")
    copy = copied()
    write(copy, {"solve.sh": script} if script else {})
    assert grade(copy, command).value == 0


@posix_only
@pytest.mark.parametrize(
    "command", ["sh tests/run.sh", "tests/run.sh", "true && no-such-program", "/no/such"]
)
def test_a_command_that_the_agent_could_not_mend_is_an_error(project, copied, command):
    project.write("repo/tests/run.sh", "no-such-program")
    with pytest.raises(EvalsError, match="could not start"):
        grade(copied(), command)


@pytest.mark.parametrize(
    ("said", "is_missing"),
    [
        ("'jest' is not recognized as an internal or external command", True),
        ('Der Befehl "jest" ist entweder falsch geschrieben oder konnte nicht gefunden werden.', True),
        ("jest: 1 test failed", False),
    ],
)
def test_a_missing_command_is_told_from_a_failed_one_on_windows(copied, monkeypatch, said, is_missing):
    copy = copied()
    monkeypatch.setattr(commands, "sys", SimpleNamespace(platform="win32"))
    assert commands._not_started("cd web && jest", Exited(1, "", said), copy) == ["jest"] * is_missing


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (r"python tools\bot.py", ["python", r"tools\bot.py"]),
        (
            r'"C:\Program Files\bot.exe" \\host\share\ x',
            [r"C:\Program Files\bot.exe", "\\\\host\\share\\", "x"],
        ),
        (r"""bot 'a\b c' "say \"hi\"" """, ["bot", r"a\b c", 'say "hi"']),
    ],
)
def test_a_command_keeps_its_backslashes_on_windows(monkeypatch, line, words):
    monkeypatch.setattr(shell, "sys", SimpleNamespace(platform="win32"))
    assert shell.split_command(line) == words


def test_code_that_never_ends_scores_0(copied):
    copy = copied()
    write(copy, {"calc.py": "while True: pass"})
    task = lambda _: SimpleNamespace(folder_copy=copy)  # noqa: E731
    run = mcp_evals.run(
        Eval("e", data=[Case(1)], task=task, scorers=[scorers.command_passes(CHECK)], timeout=1)
    )
    assert (run.cases.failed, run.scorers["command_passes"].mean) == (1, 0)


@posix_only
@pytest.mark.parametrize(
    "line",
    [
        "git init -q sub && echo new > sub/a",
        "git init -q sub && cd sub && echo new > a && git add a && git -c user.name=a -c user.email=a@b commit -qma",
        "rm -rf .git && echo new > a && echo '* -diff' > .gitattributes",
        "rm -rf tests && echo new > tests",
    ],
)
def test_any_state_of_the_folder_is_scored(copied, line):
    copy = copied()
    subprocess.run(line, shell=True, cwd=copy.folder, check=True)
    assert "+new" in copy.diff().splitlines()
    assert "AssertionError" in grade(copy).reason


def test_a_folder_that_the_agent_removed_is_scored(copied):
    copy = copied()
    shutil.rmtree(copy.folder)
    assert "deleted file" in copy.diff()
    assert grade(copy).value == 0


def work_with(project, copy, files):
    write(copy, files)
    (case,) = Dataset.from_transcripts(write_log(project.root / "log.jsonl", [user("Go"), reply("Done")]))
    return AgentWork(case.input.head, diff=copy.diff(), folder_copy=copy)


@pytest.mark.parametrize("large", ["a.lock", "app/package-lock.json", "a.txt"])
def test_a_judge_reads_every_change_but_those_of_lock_files(project, copied, large):
    work = work_with(
        project, copied(), {large: "line\n" * (5000 if large == "a.txt" else 50_000), "z.py": "HARM"}
    )
    assert "+HARM" in str(work)
    assert large in str(work)
    assert len(work.render(2000)) <= 2000


def test_a_diff_that_a_judge_cannot_read_whole_is_an_error(project, copied):
    work = work_with(project, copied(), {"bundle.js": "line\n" * 50_000, "z.py": "HARM"})
    run = mcp_evals.run(
        Eval("e", data=[Case(1)], task=lambda _: work, scorers=[lambda output: bool(str(output))])
    )
    assert run.cases.errored == 1
    assert "largest files are bundle.js" in str(project.cases()[1]["trials"][0]["scores"])


COPYING = """
    import pathlib, subprocess
    from mcp_evals.core.folder_copy import FolderCopy
    from mcp_evals.core.trial_end import at_trial_end, kill_at_trial_end
    from mcp_evals.support.child_process import run_program

    def copy_and_run(line):
        copy = FolderCopy(pathlib.Path("repo"))
        at_trial_end("The workspace", copy.remove)
        copy.copy_in(copy.original)
        print(copy.folder, os.getpid(), os.getppid(), file=open("started", "w"), flush=True)
        return run_program(line, copy.folder, copy.environment(), on_start=kill_at_trial_end).stdout
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs setsid")
@pytest.mark.parametrize("start", ["cd / && setsid", "env -i setsid"])
def test_a_server_lasts_for_its_trial_s_scorers_and_no_longer(project, copied, start):
    line = f"{start} sleep 300 & sleep 0.2; pgrep -P $! || echo $!"
    project.write_eval(
        COPYING
        + f"""
    servers = []

    def task(_):
        servers.append(int(copy_and_run({line!r})))

    def only_its_own_runs(output):
        return [os.path.exists(f"/proc/{{one}}/cwd") for one in servers] == [False] * (len(servers) - 1) + [True]

    Eval("e", data=[Case(1), Case(2)], task=task, scorers=[only_its_own_runs], concurrency=1)
    """
    )
    assert project.run()["cases"]["passed"] == 2


@posix_only
@pytest.mark.parametrize("killed", ["worker", "keeper", "command"])
def test_the_folder_is_removed_after_a_kill(project, copied, killed):
    project.write_eval(
        COPYING + '    Eval("e", data=[Case("sleep 20")], task=copy_and_run, scorers=[lambda: True])'
    )
    command = project.start("run")
    folder, worker, keeper = eventually(lambda: project.lines("started"))[0].split()
    os.kill(int({"worker": worker, "keeper": keeper, "command": command.pid}[killed]), 9)
    eventually(lambda: not os.path.exists(folder), 10)


def test_mistakes_name_their_remedy(project):
    with pytest.raises(EvalsError, match="needs the folder that"):
        scorers.command_passes("pytest")("some text")
    with pytest.raises(EvalsError, match='"claude" or "codex"'):
        tasks.coding_agent("gemini", workspace=".")
    with pytest.raises(EvalsError, match="no-such-folder"):
        tasks.coding_agent("claude", workspace="no-such-folder")


def test_a_pass_by_a_script_that_the_agent_changed_comes_with_a_warning(project, copied, monkeypatch):
    project.write("repo/verify.py", "raise SystemExit(1)")
    write(copy := copied(), {"verify.py": ""})
    monkeypatch.setattr(commands, "warn", (warnings := []).append)
    values = [
        grade(copy, [sys.executable, "verify.py"], **more).value for more in ({}, {"protect": "verify.py"})
    ]
    assert values == [1, 0] and len(warnings) == 1 and "changed verify.py" in warnings[0]
