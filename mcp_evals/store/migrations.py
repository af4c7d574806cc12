"""The history's schema. Append a migration and raise FORMAT_VERSION; never edit a released one."""

import sqlite3

from sqlite_utils import Database, Migrations

migrations = Migrations("mcp-evals")


@migrations(name="001_runs_and_cases")
def _runs_and_cases(db: Database) -> None:
    db.execute("""CREATE TABLE runs (
    number INTEGER PRIMARY KEY,  -- the order in which runs began
    id TEXT NOT NULL UNIQUE,
    eval TEXT NOT NULL,
    file TEXT,
    status TEXT NOT NULL,        -- running, completed, interrupted, cancelled or failed
    message TEXT,                -- why it did not complete
    started_at TEXT NOT NULL,
    finished_at TEXT,
    duration_s REAL NOT NULL DEFAULT 0,
    total INTEGER NOT NULL,      -- cases planned
    trials INTEGER NOT NULL,
    scope TEXT NOT NULL,         -- all, subset (--limit, --case) or failed (--failed)
    source TEXT,                 -- the run that --failed or --rescore drew on
    sweep TEXT,                  -- shared by the runs of one sweep
    capability TEXT,
    step TEXT,
    git_commit TEXT,
    git_dirty INTEGER,
    eval_hash TEXT,
    data_hash TEXT,
    -- The rest is JSON.
    tags TEXT NOT NULL,
    flags TEXT NOT NULL,         -- every flag's value, by dotted name
    prompts TEXT NOT NULL,       -- the version of each prompt that was used
    metadata TEXT NOT NULL,
    scorers TEXT NOT NULL,       -- each scorer's threshold, aggregation, model and code hash
    code TEXT NOT NULL,          -- the hash of each project file that was imported
    options TEXT NOT NULL,       -- what --resume needs in order to go on alike
    usage TEXT NOT NULL,         -- tokens and cost by role and model
    warnings TEXT NOT NULL,
    summary TEXT                 -- derived from cases; rebuilt when NULL
)""")
    db["runs"].create_index(["eval", "number"])
    # Short columns come first, so that a scan for scores never reads a long output.
    db.execute("""CREATE TABLE cases (
    run_id TEXT NOT NULL REFERENCES runs(id),
    position INTEGER NOT NULL,   -- in the run's data, from 0
    id TEXT NOT NULL,
    status TEXT NOT NULL,        -- passed, failed, errored or skipped
    cause TEXT,                  -- why it did not pass
    duration_s REAL,             -- the task's mean time
    cost_usd REAL,               -- NULL: unknown
    -- The rest is JSON.
    scores TEXT NOT NULL,        -- each scorer's value over the trials
    marks TEXT,                  -- scorers that errored, flaky trials, cache hits
    facts TEXT,
    metadata TEXT,
    expected TEXT,               -- NULL: the case has none
    input TEXT NOT NULL,
    trials TEXT NOT NULL
)""")
    db["cases"].create_index(["run_id", "position"], unique=True)
    db["cases"].create_index(["run_id", "status", "position", "id"])
    db.create_view(
        "trials",
        """SELECT c.run_id, c.id AS case_id, t.key AS trial,
    json_extract(t.value, '$.output') AS output, json_extract(t.value, '$.error') AS error
FROM cases c, json_each(c.trials) t""",
    )
    db.create_view(
        "scores",
        """SELECT c.run_id, c.id AS case_id, t.key AS trial, s.key AS scorer,
    json_extract(s.value, '$.value') AS value, json_extract(s.value, '$.reason') AS reason,
    json_extract(s.value, '$.error') AS error
FROM cases c, json_each(c.trials) t, json_each(t.value, '$.scores') s""",
    )


def migrate(connection: sqlite3.Connection, application_id: int, version: int) -> None:
    db = Database(connection, execute_plugins=False)
    db.execute(f"PRAGMA application_id = {application_id}")
    db.enable_wal()
    with db.atomic():
        migrations.apply(db)
        db.execute(f"PRAGMA user_version = {version}")
