import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from mcp_evals.operations.judging.agreement import judge_agreement
from mcp_evals.project.settings import load_settings
from mcp_evals.store.schema import FORMAT_VERSION

FIXTURES = Path(__file__).with_name("fixtures")


def test_eight_processes_create_and_fill_one_history(project):
    project.write_eval("Eval('e', data=[Case(n, n) for n in range(1500)], scorers=[scorers.exact_match()])")
    processes = [project.start("run") for _ in range(8)]
    assert [(process.communicate()[1], process.returncode) for process in processes] == [("", 0)] * 8
    assert project.sql("SELECT count(*) FROM cases GROUP BY run_id") == [(1500,)] * 8
    assert (project.root / ".mcp-evals/.gitignore").read_text() == "*\n"


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("text", "is damaged"),
        ("cut", "is damaged"),
        ("newer", "newer mcp-evals"),
        ("foreign", "another program"),
    ],
)
def test_a_history_that_cannot_be_used_is_named_and_left_as_it_is(project, harm, message):
    project.write_eval("Eval('e', data=[Case(n, n) for n in range(300)], scorers=[scorers.exact_match()])")
    project.run()
    path = project.root / ".mcp-evals/history.db"
    if harm in ("text", "cut"):
        path.write_bytes(b"not a database" * 100 if harm == "text" else path.read_bytes()[:20_000])
    else:
        project.sql(
            f"PRAGMA user_version = {FORMAT_VERSION + 1}" if harm == "newer" else "PRAGMA application_id = 7"
        )
    before = path.read_bytes()
    for words in (["run"], ["results"], ["clean", "--yes"]):
        text = project.text(*words, code=2)
        assert message in text
        assert str(path) in text
    assert path.read_bytes() == before


@pytest.mark.anyio
async def test_the_server_and_the_command_create_and_write_it_at_once(project):
    project.write_eval("""
        def task(n):
            open(f"started-{os.getpid()}", "w").close()
            while sum(name.startswith("started-") for name in os.listdir()) < 2:
                time.sleep(0.01)
            return n
        Eval("e", data=[Case(n, n) for n in range(2000)], task=task, scorers=[scorers.exact_match()])
    """)
    async with project.server() as tools:
        command = project.start("run")
        assert "2,000 passed" in await tools.text("run")
    assert "2,000 passed" in command.communicate()[0]


def holds(now, then):
    """Later releases may add keys, and nothing else."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == (pytest.approx(then) if isinstance(then, float) else then)


def restore(project, version):
    """Makes the fixture of that format the project's history, and gives its folder."""
    fixture = FIXTURES / f"format-{version}"
    shutil.copytree(fixture, project.root, dirs_exist_ok=True)
    (project.root / ".mcp-evals").mkdir()
    shutil.copy(fixture / "history.db", project.root / ".mcp-evals")
    return fixture


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_the_history_of_every_release_opens_whole(project, version):
    """tools/history_fixture.py writes the fixture of a new format. Those of old ones never change."""
    fixture = restore(project, version)
    for command, then in json.loads((fixture / "answers.json").read_text()).items():
        assert holds(project.here.json(*command.split()), then), command
    with closing(sqlite3.connect(project.root / "history.db")) as old:
        for (table,) in old.execute(
            "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*'"
        ).fetchall():
            count = f"SELECT count(*) FROM {table}"
            assert project.sql(count) == old.execute(count).fetchall() != [(0,)]


def test_a_label_from_the_first_format_still_counts_for_its_eval(project):
    restore(project, 1)
    (judge,) = judge_agreement(load_settings(project.root), run="f45606").judges
    assert (judge.eval, judge.scorer, judge.agreement) == ("shout", "exact_match", 0)
    assert project.sql("SELECT run_id, eval FROM feedback") == [(None, None), ("f45606", "shout")]


def test_the_tables_read_well_in_plain_sql(project):
    project.write_eval("Eval('e', data=[Case('a', 'b', id='one')], scorers=[scorers.exact_match()])")
    project.run()
    query = "SELECT eval, case_id, scorer, value, reason FROM scores JOIN runs ON runs.id = run_id"
    assert project.sql(query) == [("e", "one", "exact_match", 0, 'expected "b", got "a"')]


@pytest.mark.parametrize(
    "key", ["sk-proj-" + "Ab3" * 12, "c0ffee-house-blend-77"], ids=["by its shape", "by its variable"]
)
def test_a_key_is_stored_and_shown_nowhere(project, scripted, key):
    scripted.say(f"you sent {key}")
    project.write(".env", f"SHOP_TOKEN={key}" if key.startswith("c0") else "")
    project.write_eval(f"""
        import mcp_evals, pydantic
        KEY = {key[:5]!r} + {key[5:]!r}
        class Knobs(pydantic.BaseModel):
            header: str = ""
        knobs = mcp_evals.flags("knobs", Knobs)

        @mcp_evals.span("call", attributes={{"auth": KEY}})
        def task(text):
            print("x" * 19_990, KEY), fact("used", knobs.header), mcp_evals.llm.complete(KEY, **{scripted.endpoint()})
            if text == "crash":
                raise ValueError(KEY)
            return "x" * 70 + KEY

        Eval("e", data=[Case(KEY, {{KEY: 1}}, {{"k": KEY}}), Case("crash")], task=task, scorers=[scorers.exact_match()], metadata={{"k": KEY}})
    """)
    shown = project.text("run", "--flag", f"knobs.header={key}", code=3)
    shown += "".join(
        project.text("export", "--format", format) for format in ("json", "csv", "junit", "markdown", "html")
    )
    shown += project.text("feedback", "--case", project.cases()["crash"]["id"], "--reason", key)
    project.python(
        f"import mcp_evals\nwith mcp_evals.span('s', input={key!r}, tags=[{key!r}]) as s: s.set_error({key!r})"
    )
    stored = b"".join(
        file.read_bytes() for file in (project.root / ".mcp-evals").rglob("*") if file.is_file()
    )
    assert "[redacted]" in shown
    assert key[:9] not in shown
    assert key[:9].encode() not in stored
