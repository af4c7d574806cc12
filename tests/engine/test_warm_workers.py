"""The server has an eval's libraries loaded before its next run, and that changes no result."""

import textwrap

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


def alive(process):
    try:
        return process.status() != "zombie" and "mcp_evals" in str(process.cmdline())
    except psutil.Error:
        return False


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


def test_slow_set_up_of_the_project_s_own_is_named(project):
    project.write_eval("time.sleep(1.1)\nEval('e', data=[Case(1, 1)], scorers=[scorers.exact_match()])")
    assert '@fixture(scope="run"), which check does not run' in project.run()["warnings"][0]
