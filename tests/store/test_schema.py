import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlite_utils import Database, Migrations

from mcp_evals.store import migrations
from mcp_evals.store.database import History
from mcp_evals.store.schema import FORMAT_VERSION, SCRIPT
from tests.support.environments import Environment
from tools.schema import script

FIXTURES = Path(__file__).with_name("fixtures")
EVAL = "Eval('e', data=[Case(1, 1)], scorers=[scorers.exact_match()])"
WITHOUT_SQLITE_UTILS = "import sys; sys.modules['sqlite_utils'] = None; import mcp_evals\n"


def old_history(project, version):
    (project.root / ".mcp-evals").mkdir()
    return Path(shutil.copy(FIXTURES / f"format-{version}/history.db", project.root / ".mcp-evals"))


def shape(connection):
    """The columns of each table, view and index, however their SQL was spelled."""
    db = Database(connection)
    return {
        "tables": {
            table.name: (
                [
                    column._replace(default_value=str(column.default_value).strip("'"))
                    for column in table.columns
                ],
                table.foreign_keys,
                {index.name: (index.columns, index.unique, index.partial) for index in table.indexes},
            )
            for table in db.tables
            if not table.name.startswith("_")
        },
        "views": {view.name: view.schema.partition(" AS ")[2] for view in db.views},
    }


def test_the_script_for_new_histories_is_what_the_migrations_make():
    assert SCRIPT.read_text(encoding="utf-8") == script(), "Run: python tools/schema.py"


def test_a_new_history_has_no_migration_pending(tmp_path):
    with History(tmp_path / "history.db", create=True) as history:
        assert migrations.migration.pending(Database(history.connection)) == []
        assert history.value("PRAGMA user_version") == FORMAT_VERSION
        assert history.value("PRAGMA journal_mode") == "wal"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_the_history_of_every_release_ends_like_a_new_one(project, version):
    with History(old_history(project, version)) as old, History.in_memory() as new:
        assert migrations.migration.pending(Database(old.connection)) == []
        assert shape(old.connection) == shape(new.connection)


def test_an_upgrade_that_fails_changes_nothing(project, monkeypatch):
    failing = Migrations("mcp-evals")
    failing(name="works")(lambda db: db.table("runs").add_column("more", str))
    failing(name="fails")(lambda db: 1 / 0)
    monkeypatch.setattr(migrations, "migration", failing)
    path = old_history(project, 1)
    with closing(sqlite3.connect(path)) as connection:
        before = list(connection.iterdump())
        with pytest.raises(ZeroDivisionError):
            History(path)
        assert list(connection.iterdump()) == before


def test_several_processes_upgrade_one_history(project):
    old_history(project, 1)
    processes = [project.start("history") for _ in range(4)]
    assert [(process.communicate()[1], process.returncode) for process in processes] == [("", 0)] * 4
    assert project.sql("SELECT count(*) = count(DISTINCT name) FROM _sqlite_migrations") == [(1,)]


def test_a_first_run_does_not_import_sqlite_utils(project):
    project.write_eval(EVAL)
    imports = project.cli("run", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "mcp_evals.store.schema" in imports
    assert "sqlite_utils" not in imports


def test_a_worker_without_our_libraries_has_the_history_upgraded(project):
    Environment(project.root / ".venv")
    old_history(project, 1)
    project.write_eval(f"""
        import mcp_evals, sqlite3
        mcp_evals.prompt("welcome", "Hello")
        assert sqlite3.connect(".mcp-evals/history.db").execute("PRAGMA user_version").fetchone() == ({FORMAT_VERSION},)
        {EVAL}
    """)
    project.run()


@pytest.mark.parametrize("version", [None, *range(1, FORMAT_VERSION + 1)])
def test_an_application_without_sqlite_utils_writes_to_any_history(project, version):
    """A migration that changes the tables of spans, prompts or feedback must see to the slim distribution."""
    if version:
        old_history(project, version)
    traced = "with mcp_evals.span('slim') as span: mcp_evals.prompt('welcome', 'Hello')\n"
    project.python(WITHOUT_SQLITE_UTILS + traced)
    assert project.sql("SELECT count(*) FROM prompt_versions WHERE name = 'welcome'") == [(1,)]
    ((span,),) = project.sql("SELECT id FROM spans WHERE name = 'slim'")
    project.python(WITHOUT_SQLITE_UTILS + f"mcp_evals.feedback({span!r}, thumbs='up')")
    assert project.sql("SELECT thumbs FROM feedback WHERE subject_id = ?", span) == [("up",)]
    assert project.sql("PRAGMA user_version") == [(version or FORMAT_VERSION,)]


def test_what_needs_an_upgrade_without_sqlite_utils_says_how_to_get_one(project):
    old_history(project, 1)
    run = "mcp_evals.run(mcp_evals.Eval('e', data=[mcp_evals.Case(1, 1)], task=abs, scorers=[lambda: True]))"
    assert "run `mcp-evals history`" in project.python(WITHOUT_SQLITE_UTILS + run, code=1).stderr
