"""The server has an eval's libraries loaded before its next run, and that changes no result."""

import textwrap
from contextlib import suppress
from pathlib import Path

import numpy
import psutil
import pytest

from mcp_evals.engine.executors.warm import next_imports
from mcp_evals.engine.executors.warm_link import Lesson
from mcp_evals.worker.protocol import LibraryImport
from tests.support.environments import Environment
from tests.support.needs import posix_only
from tests.support.project import eventually

pytestmark = [pytest.mark.anyio, posix_only]

LIBRARY = """
    import os, sys
    MODE, VERSION, PRELOADED = os.environ.get("MODE"), {version}, "app" not in sys.modules
    os.environ["SET_BY_" + __name__] = "yes"
"""
APP = """
    import os, sys
    {before}
    import early
    def task(_):
        {inside}
        import late
        return [[one.MODE, one.VERSION, one.PRELOADED] for one in (early, late)] + [os.environ["SET_BY_late"]]
"""


@pytest.mark.parametrize("start", ["fork", "standby", "threads"])
async def test_preloading_gives_what_a_cold_start_would(project, start):
    environment = Environment(project.root / ".venv")
    threads = (
        "    import threading, time; threading.Thread(target=time.sleep, args=(600,), daemon=True).start()\n"
    )
    environment.add("early", LIBRARY.format(version=1) + threads * (start == "threads"))
    environment.add("late", LIBRARY.format(version=1))
    project.write("mcp-evals.toml", f"fork = {str(start != 'standby').lower()}")
    project.write_eval('from app import task\nEval("e", data=[Case(0)], task=task, scorers=[lambda: True])')

    async def output(before="", inside=""):
        project.write("app.py", APP.format(before=before, inside=inside))
        assert "1 passed" in await tools.text("run")
        return (await tools.json("results", run="latest"))["cases"][0]["trials"][0]["output"]

    async with project.server() as tools:
        assert await output() == [[None, 1, False], [None, 1, False], "yes"]
        assert await output() == [[None, 1, True], [None, 1, True], "yes"]
        setting = "os.environ['MODE'] = 'a'"
        assert await output(inside=setting) == [[None, 1, True], ["a", 1, False], "yes"]
        assert await output(before=setting) == [["a", 1, False], ["a", 1, False], "yes"]
        assert await output(before=setting) == [["a", 1, True], ["a", 1, True], "yes"]
        environment.add("late", LIBRARY.format(version=22), version="22")
        assert (await output(before=setting))[1][:2] == ["a", 22]
        project.write("vendor/early.py", LIBRARY.format(version=3))
        assert (await output(before=f"{setting}; sys.path.insert(0, 'vendor')"))[0] == ["a", 3, False]
        started = psutil.Process().children(recursive=True)
    eventually(lambda: not any(map(alive, started)))


async def test_a_library_s_variables_are_set_when_it_is_imported_and_no_sooner(project):
    environment = Environment(project.root / ".venv")
    environment.add("helper", "")
    environment.add("framework", "import colorsys, helper\n" + textwrap.dedent(LIBRARY.format(version=1)))

    async def output(first):
        project.write(
            "app.py",
            f"import os, {first}\nos.environ['MODE'] = 'a'\nEARLY = os.environ.get('SET_BY_framework')\n"
            "import framework",
        )
        await tools.text("run")
        return (await tools.json("results", run="latest"))["cases"][0]["trials"][0]["output"]

    task = "lambda _: [app.EARLY, app.framework.PRELOADED]"
    project.write_eval(f'import app\nEval("e", data=[Case(0)], task={task}, scorers=[lambda: True])')
    async with project.server() as tools:
        assert await output("colorsys") == [None, False]
        assert await output("colorsys") == [None, True]
        assert await output("sys; os.environ['MODE'] = 'a'; import helper") == [None, False]


@pytest.mark.quick
async def test_a_package_that_is_edited_in_place_is_imported_afresh(project):
    environment = Environment(project.root / ".venv")
    environment.add("library", LIBRARY.format(version=1))
    project.write("app.py", "import library")
    task = "lambda _: [app.library.VERSION, app.library.PRELOADED]"
    project.write_eval(f'import app\nEval("e", data=[Case(0)], task={task}, scorers=[lambda: True])')

    async def output():
        await tools.text("run")
        return (await tools.json("results", run="latest"))["cases"][0]["trials"][0]["output"]

    async with project.server() as tools:
        assert [await output(), await output()] == [[1, False], [1, True]]
        # Nothing is installed or removed, so only this file's own time tells.
        (environment.packages / "library.py").write_text(textwrap.dedent(LIBRARY.format(version=22)))
        assert (await output())[0] == 22


BASE = """
    MODE, CONFIG = "usual", {"mode": "usual"}
    class Client:
        def mode(self): return "usual"
    class Settings:
        def __init__(self): self.mode = "usual"
        def set(self, mode): self.mode = mode
    settings, _hidden = Settings(), "usual"
    def configure(mode):
        global _hidden
        _hidden = mode
"""
# How user code changes something, and what a package keeps of it as it is imported.
CHANGES = {
    "import socket; socket.gethostname = lambda: 'new'": "socket.gethostname()",
    "from unittest import mock; mock.patch('time.ctime', lambda: 'new').start()": "time.ctime()",
    "base.MODE = 'new'": "base.MODE",
    "base.CONFIG['mode'] = 'new'": "base.CONFIG['mode']",
    "base.Client.mode = lambda self: 'new'": "base.Client().mode()",
    "base.settings.set('new')": "base.settings.mode",
    "from base import configure; configure('new')": "base._hidden",
    "import types; sys.modules['stub'] = types.SimpleNamespace(MODE='new')": "sys.modules['stub'].MODE",
    "import builtins; builtins.MODE = 'new'": "MODE",
    "os.makedirs('new', exist_ok=True); os.chdir('new')": "os.getcwd()[-3:]",
}


async def test_a_change_to_a_module_reaches_a_package_that_is_imported_after_it(project):
    environment = Environment(project.root / ".venv")
    environment.add("base", BASE)
    environment.add(
        "keeping",
        "import base, os, socket, sys, time\nKEPT, PRELOADED = [], 'app' not in sys.modules\n"
        f"for text in {list(CHANGES.values())}:\n"
        "    try: KEPT.append(eval(text))\n    except Exception: KEPT.append(None)",
    )
    task = "lambda _: [app.keeping.KEPT, app.keeping.PRELOADED]"
    project.write_eval(f'import app\nEval("e", data=[Case(0)], task={task}, scorers=[lambda: True])')

    async def run(change):
        project.write("app.py", f"import os, sys, base\n{change}\nimport keeping")
        reply = await tools.text("run")
        kept, preloaded = (await tools.json("results", run="latest"))["cases"][0]["trials"][0]["output"]
        return "new" in kept, preloaded, "is changed before keeping is imported" in reply

    async with project.server() as tools:
        for change in CHANGES:
            await run("")
            assert await run("") == (False, True, False), change
            assert await run(change) == (True, False, True), change
            assert await run(change) == (True, False, False), change


async def test_a_package_draws_from_the_seed_that_was_set_before_its_import(project):
    Environment(project.root / ".venv").add("dice", "import random; DRAWN = random.random()")
    async with project.server() as tools:
        for first, passed in (("", 0), ("random.seed(1)", 1), ("random.seed(1)", 1)):
            project.write_eval(
                f"import random\n{first}\nimport dice\n"
                'Eval("e", data=[Case(0)], scorers=[lambda: dice.DRAWN == random.Random(1).random()])'
            )
            assert (await tools.json("run"))["runs"][0]["cases"]["passed"] == passed


async def test_a_package_that_patches_another_does_so_only_while_it_is_imported(project):
    Environment(project.root / ".venv").add("patching", "import socket; socket.gethostname = lambda: 'new'")
    async with project.server() as tools:
        for first, passed in (("import patching", 1), ("import patching", 1), ("", 0)):
            project.write_eval(
                f"import socket\n{first}\n"
                'Eval("e", data=[Case(0)], scorers=[lambda: socket.gethostname() == "new"])'
            )
            assert (await tools.json("run"))["runs"][0]["cases"]["passed"] == passed


@pytest.mark.parametrize(
    ("source", "draws"),
    [
        ("draw = random.Random().random", 3),
        ("draw = random.Random(7).random", 1),
        ("draw = random.Random(time.time()).random", 3),
        ("random.seed(7); draw = random.random", 1),
        ("drawn = random.random(); draw = lambda: drawn", 3),
        ("drawn = uuid.uuid4().hex; draw = lambda: drawn", 3),
        ("import numpy; draw = numpy.random.default_rng().random", 3),
        ("import numpy; draw = numpy.random.random", 3),
        ("import numpy; numpy.random.seed(7); draw = numpy.random.random", 1),
    ],
)
async def test_a_package_s_generator_draws_as_in_a_cold_run(project, monkeypatch, source, draws):
    environment = Environment(project.root / ".venv")
    if "numpy" in source:
        # Its threads would rule forking out.
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
        for folder in Path(numpy.__file__).parents[1].glob("numpy*"):
            (environment.packages / folder.name).symlink_to(folder)
    environment.add("dice", f"import random, sys, time, uuid\nPRELOADED = 'app' not in sys.modules\n{source}")
    project.write("app.py", "import dice")
    task = "lambda _: (app.dice.draw(), app.dice.PRELOADED)"
    project.write_eval(f'import app\nEval("e", data=[Case(0)], task={task}, scorers=[lambda: True])')
    outputs = []
    async with project.server() as tools:
        for _ in range(3):
            await tools.text("run")
            outputs.append((await tools.json("results", run="latest"))["cases"][0]["trials"][0]["output"])
    assert [preloaded for _, preloaded in outputs] == [False, True, True]
    assert len({drawn for drawn, _ in outputs}) == draws


def alive(process):
    try:
        return process.status() != "zombie" and "mcp_evals" in str(process.cmdline())
    except psutil.Error:
        return False


@pytest.mark.quick
async def test_a_worker_that_is_killed_as_it_waits_does_not_spoil_the_next_run(project):
    Environment(project.root / ".venv").add("library", LIBRARY.format(version=1))
    task = "lambda _: os.getpid()"
    project.write_eval(f'import library, os\nEval("e", data=[Case(0)], task={task}, scorers=[lambda: True])')

    async def worker_of_a_run():
        assert "1 passed" in await tools.text("run")
        return (await tools.json("results", run="latest"))["cases"][0]["trials"][0]["output"]

    def waiting_worker(after):
        with suppress(psutil.Error):
            started = psutil.Process().children(recursive=True)
            forked = {one.pid: one.ppid() for one in started if alive(one) and "fork-server" in one.cmdline()}
            # The fork server starts a keeper, and the keeper starts the worker.
            for worker, keeper in forked.items():
                if forked.get(keeper) in forked and worker != after:
                    return psutil.Process(worker), psutil.Process(keeper)
        return None

    async with project.server() as tools:
        await worker_of_a_run()
        last = await worker_of_a_run()
        used, _ = eventually(lambda: waiting_worker(after=last))
        assert await worker_of_a_run() == used.pid
        killed, keeper = eventually(lambda: waiting_worker(after=used.pid))
        killed.kill()
        eventually(lambda: not alive(keeper))
        assert await worker_of_a_run() != killed.pid


async def test_code_that_is_not_installed_is_always_imported_afresh(project, tmp_path):
    environment = Environment(project.root / ".venv")
    (tmp_path / "editable").mkdir()
    (environment.packages / "editable.pth").write_text(str(tmp_path / "editable"))
    environment.add("framework", "from plugin import VALUE")
    project.write_eval(
        'import framework\nEval("e", data=[Case(0)], task=lambda _: framework.VALUE, scorers=[lambda: True])'
    )
    async with project.server() as tools:
        for value in (1, 22, 333):
            (tmp_path / "editable/plugin.py").write_text(f"VALUE = {value}")
            await tools.text("run")
            assert (await tools.json("results", run="latest"))["cases"][0]["trials"][0]["output"] == value


@pytest.mark.parametrize(
    ("known", "seen", "ran_cases", "outdated", "following"),
    [
        ("a b", "a", False, False, "a b"),
        ("a b", "a", True, False, "a"),
        ("a a.late", "a", True, False, "a a.late"),
        ("a", "b a", True, False, "a b"),
        ("a b", "b", False, True, "b"),
    ],
)
def test_what_is_preloaded_next(known, seen, ran_cases, outdated, following):
    def imports(text):
        return tuple(LibraryImport(name, (), ()) for name in text.split())

    assert next_imports(imports(known), Lesson(list(imports(seen)), ran_cases, outdated)) == imports(
        following
    )


def test_who_imports_first_is_no_reason_to_preload_again():
    known = LibraryImport("a", (), ())
    assert next_imports((known,), Lesson([known._replace(by_user_code=True)], True, False)) == (known,)


def test_slow_set_up_of_the_project_s_own_is_named(project):
    project.write_eval("time.sleep(1.1)\nEval('e', data=[Case(1, 1)], scorers=[scorers.exact_match()])")
    assert '@fixture(scope="run"), which check does not run' in project.run()["warnings"][0]
