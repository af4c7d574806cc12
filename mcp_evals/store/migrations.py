"""The history's schema, as sqlite-utils migrations. Only an upgrade imports this module, which is slow.

To change the schema, append a migration, raise FORMAT_VERSION and run `python tools/schema.py`. Never edit
a released migration. Tables are written in SQL for the sake of their comments, which SQLite keeps and shows
to whoever opens the file, and partial indexes because the table API has none.
"""

import json
import sqlite3

from sqlite_utils import Database, Migrations

from mcp_evals.store.format_1 import split_options
from mcp_evals.store.stored_credentials import remove_from_history
from mcp_evals.support.storable import encode

migration = Migrations("mcp-evals")


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """Apply the pending migrations, all or none."""
    db = Database(connection, execute_plugins=False)
    db.execute("BEGIN IMMEDIATE")
    with connection:
        migration.apply(db)
        db.execute(f"PRAGMA user_version = {version}")


@migration(name="001_runs_and_cases")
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


@migration(name="002_production")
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


@migration(name="003_run_state")
def _run_state(db: Database) -> None:
    runs = db.table("runs")
    runs.add_column("state", str, not_null_default="{}")
    for number, stored in db.execute("SELECT number, options FROM runs").fetchall():
        options, state = split_options(json.loads(stored))
        runs.update(number, {"options": encode(options), "state": encode(state)})


@migration(name="004_held_out_cases_and_indexes")
def _held_out_cases_and_indexes(db: Database) -> None:
    db.table("cases").add_column("held_out", int, not_null_default=0)
    db.execute("CREATE INDEX idx_cases_held_out ON cases (run_id, position) WHERE held_out")
    db.execute("CREATE INDEX idx_runs_running ON runs (id) WHERE status = 'running'")
    db.table("runs").create_index(["tags"])
    db.execute("CREATE INDEX idx_runs_sweep ON runs (sweep) WHERE sweep IS NOT NULL")


@migration(name="005_labels_and_preferences")
def _labels_and_preferences(db: Database) -> None:
    db.table("feedback").add_column("eval", str)
    # Of the case's input and output, so that a label is found again in later runs.
    db.table("feedback").add_column("output_hash", str)
    # It counts towards agreement, but is not shown to whoever mends the judge.
    db.table("feedback").add_column("held_back", int, not_null_default=0)
    db.execute("UPDATE feedback SET eval = (SELECT eval FROM runs WHERE runs.id = feedback.run_id)")
    db.table("feedback").create_index(["eval"])
    db.execute("""CREATE TABLE draws (
    number INTEGER PRIMARY KEY,  -- a row is a case that was drawn at random for a person to label
    eval TEXT NOT NULL,
    scorer TEXT NOT NULL,
    version TEXT NOT NULL,       -- of that scorer
    population TEXT NOT NULL,    -- stands for the set of cases that it was drawn from
    run_id TEXT NOT NULL,
    case_id TEXT NOT NULL,
    output_hash TEXT NOT NULL,
    passed INTEGER,              -- the person's verdict; NULL: skipped
    feedback INTEGER,            -- the row of feedback that came with it
    carried INTEGER NOT NULL     -- the verdict was copied from an earlier draw of the same output
)""")
    db.table("draws").create_index(["eval", "scorer", "version"])
    db.execute("""CREATE TABLE preferences (
    id TEXT PRIMARY KEY,         -- a row is a side-by-side judging of two runs
    eval TEXT NOT NULL,
    baseline TEXT NOT NULL,
    candidate TEXT NOT NULL,
    criterion TEXT NOT NULL,
    model TEXT NOT NULL,
    status TEXT NOT NULL,        -- as a run's
    message TEXT,
    started_at TEXT NOT NULL,
    duration_s REAL NOT NULL,
    total INTEGER NOT NULL,      -- pairs planned
    left_out INTEGER NOT NULL,   -- cases that made no pair
    usage TEXT NOT NULL          -- JSON
)""")
    db.execute("""CREATE TABLE judged_pairs (
    preference_id TEXT NOT NULL REFERENCES preferences(id),
    case_id TEXT NOT NULL,
    outcome TEXT NOT NULL,       -- for the candidate: win, loss, tie or error
    basis TEXT NOT NULL,         -- judge, flip, equal or task_error
    reason TEXT,
    baseline_position INTEGER NOT NULL,
    candidate_position INTEGER NOT NULL,
    baseline_hash TEXT NOT NULL,
    candidate_hash TEXT NOT NULL,
    longer_by INTEGER NOT NULL,  -- the candidate's characters less the baseline's
    PRIMARY KEY (preference_id, case_id)
)""")
    db.execute("""CREATE TABLE pair_labels (
    number INTEGER PRIMARY KEY,  -- a row is a person's choice between two outputs
    created_at TEXT NOT NULL,
    eval TEXT NOT NULL,
    criterion TEXT NOT NULL,
    case_id TEXT NOT NULL,
    left_hash TEXT NOT NULL,
    right_hash TEXT NOT NULL,
    choice TEXT NOT NULL,        -- left, right, tie or skip
    note TEXT
)""")


@migration(name="006_versions")
def _versions(db: Database) -> None:
    for column in ("version", "snapshot", "note"):
        db.table("runs").add_column(column, str)
    db.table("runs").create_index(["version"])
    db.execute("""CREATE TABLE snapshots (
    id TEXT PRIMARY KEY,         -- a hash of the content
    content BLOB NOT NULL        -- zlib of JSON: which files a run had, or a part of that list
) WITHOUT ROWID""")
    db.execute("""CREATE TABLE version_keys (
    key TEXT NOT NULL,           -- a hash of code and settings, by which their version is found again
    version TEXT NOT NULL,
    PRIMARY KEY (key, version)
) WITHOUT ROWID""")
    db.execute("""CREATE TABLE undos (
    number INTEGER PRIMARY KEY,  -- a row is the files that one restore replaced
    name TEXT NOT NULL UNIQUE,
    snapshot TEXT NOT NULL,
    worktree TEXT,
    created_at TEXT NOT NULL
)""")


@migration(name="007_credentials")
def _credentials(db: Database) -> None:
    remove_from_history(db.conn)
