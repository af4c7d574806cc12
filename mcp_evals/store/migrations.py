"""The history's schema. Append a migration and raise FORMAT_VERSION; never edit a released one."""

import json
import sqlite3

from sqlite_utils import Database, Migrations

from mcp_evals.core.storable import encode
from mcp_evals.store.format_1 import split_options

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
    db.table("runs").create_index(["eval", "number"])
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
    db.table("cases").create_index(["run_id", "position"], unique=True)
    db.table("cases").create_index(["run_id", "status", "position", "id"])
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


@migrations(name="002_production")
def _production(db: Database) -> None:
    db.execute("""CREATE TABLE spans (
    id TEXT PRIMARY KEY,
    trace_id TEXT NOT NULL,
    parent_id TEXT,              -- NULL: the first span of its trace in this process
    name TEXT NOT NULL,
    kind TEXT NOT NULL,          -- model, tool or span
    started_at TEXT NOT NULL,
    duration_s REAL NOT NULL,
    error TEXT,
    session_id TEXT,
    session_name TEXT,
    model TEXT,
    completion_id TEXT,          -- the provider's id of its response
    input_tokens INTEGER,
    output_tokens INTEGER,
    cost_usd REAL,
    -- The rest is JSON.
    prompts TEXT,                -- the version of each prompt that it used
    attributes TEXT,
    input TEXT,
    output TEXT
)""")
    db.table("spans").create_index(["trace_id"])
    db.table("spans").create_index(["started_at"])
    db.execute(
        "CREATE INDEX idx_spans_completion_id ON spans (completion_id) WHERE completion_id IS NOT NULL"
    )
    db.execute("CREATE INDEX idx_spans_session_id ON spans (session_id) WHERE session_id IS NOT NULL")
    for table in ("tags", "signals"):
        db.execute(f"""CREATE TABLE {table} (
    subject_id TEXT NOT NULL,
    name TEXT NOT NULL,
    subject TEXT NOT NULL,       -- span, trace, session or completion
    created_at TEXT NOT NULL,
    value TEXT NOT NULL,         -- JSON
    PRIMARY KEY (subject_id, name, subject)
)""")
    db.execute("""CREATE TABLE online_scores (
    trace_id TEXT NOT NULL,
    span_id TEXT NOT NULL,
    created_at TEXT NOT NULL,
    capability TEXT NOT NULL,
    step TEXT,
    scorer TEXT NOT NULL,
    model TEXT,                  -- a judge's
    threshold REAL NOT NULL,
    value REAL,                  -- NULL: an error
    passed INTEGER,
    reason TEXT,
    error TEXT
)""")
    db.table("online_scores").create_index(["trace_id"])
    db.execute("""CREATE TABLE feedback (
    number INTEGER PRIMARY KEY,
    created_at TEXT NOT NULL,
    source TEXT NOT NULL,        -- person or model
    run_id TEXT,                 -- NULL: it is about a traced call
    subject_id TEXT NOT NULL,    -- a case of that run, or a span, trace or completion
    thumbs TEXT,                 -- up or down, about the output
    reason TEXT,
    scorer TEXT,
    score REAL,                  -- what that scorer should have given
    direction TEXT,              -- or only: too_high or too_low
    -- The rest is JSON.
    expected TEXT,
    metadata TEXT,
    judged TEXT NOT NULL,        -- the scores at the time, so that agreement outlasts a clean
    prompts TEXT NOT NULL
)""")
    db.table("feedback").create_index(["subject_id"])
    db.execute("""CREATE TABLE prompt_versions (
    name TEXT NOT NULL,
    number INTEGER NOT NULL,
    hash TEXT NOT NULL,          -- SHA-256 of the normalised text
    created_at TEXT NOT NULL,
    note TEXT,
    content TEXT NOT NULL,
    PRIMARY KEY (name, number),
    UNIQUE (name, hash)
)""")


@migrations(name="003_run_state")
def _run_state(db: Database) -> None:
    db.execute("ALTER TABLE runs ADD COLUMN state TEXT NOT NULL DEFAULT '{}'")
    for number, stored in db.execute("SELECT number, options FROM runs").fetchall():
        options, state = split_options(json.loads(stored))
        db.execute(
            "UPDATE runs SET options = ?, state = ? WHERE number = ?",
            [encode(options), encode(state), number],
        )


def migrate(connection: sqlite3.Connection, application_id: int, version: int) -> None:
    db = Database(connection, execute_plugins=False)
    db.execute(f"PRAGMA application_id = {application_id}")
    db.enable_wal()
    with db.atomic():
        migrations.apply(db)
        db.execute(f"PRAGMA user_version = {version}")
