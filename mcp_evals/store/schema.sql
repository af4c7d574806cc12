-- Written by tools/schema.py from migrations.py. Do not edit it.
CREATE TABLE "_sqlite_migrations" (
   "id" INTEGER PRIMARY KEY,
   "migration_set" TEXT,
   "name" TEXT,
   "applied_at" TEXT
);
CREATE UNIQUE INDEX "idx__sqlite_migrations_migration_set_name"
    ON "_sqlite_migrations" ("migration_set", "name");
CREATE TABLE runs (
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
, "state" TEXT NOT NULL DEFAULT '{}', "version" TEXT, "snapshot" TEXT, "note" TEXT);
CREATE INDEX "idx_runs_eval_number"
    ON "runs" ("eval", "number");
CREATE TABLE cases (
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
, "held_out" INTEGER NOT NULL DEFAULT 0);
CREATE UNIQUE INDEX "idx_cases_run_id_position"
    ON "cases" ("run_id", "position");
CREATE INDEX "idx_cases_run_id_status_position_id"
    ON "cases" ("run_id", "status", "position", "id");
CREATE VIEW "trials" AS SELECT c.run_id, c.id AS case_id, t.key AS trial,
    json_extract(t.value, '$.output') AS output, json_extract(t.value, '$.error') AS error
FROM cases c, json_each(c.trials) t;
CREATE VIEW "scores" AS SELECT c.run_id, c.id AS case_id, t.key AS trial, s.key AS scorer,
    json_extract(s.value, '$.value') AS value, json_extract(s.value, '$.reason') AS reason,
    json_extract(s.value, '$.error') AS error
FROM cases c, json_each(c.trials) t, json_each(t.value, '$.scores') s;
CREATE TABLE spans (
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
);
CREATE INDEX "idx_spans_trace_id"
    ON "spans" ("trace_id");
CREATE INDEX "idx_spans_started_at"
    ON "spans" ("started_at");
CREATE INDEX idx_spans_completion_id ON spans (completion_id) WHERE completion_id IS NOT NULL;
CREATE INDEX idx_spans_session_id ON spans (session_id) WHERE session_id IS NOT NULL;
CREATE TABLE tags (
    subject_id TEXT NOT NULL,
    name TEXT NOT NULL,
    subject TEXT NOT NULL,       -- span, trace, session or completion
    created_at TEXT NOT NULL,
    value TEXT NOT NULL,         -- JSON
    PRIMARY KEY (subject_id, name, subject)
);
CREATE TABLE signals (
    subject_id TEXT NOT NULL,
    name TEXT NOT NULL,
    subject TEXT NOT NULL,       -- span, trace, session or completion
    created_at TEXT NOT NULL,
    value TEXT NOT NULL,         -- JSON
    PRIMARY KEY (subject_id, name, subject)
);
CREATE TABLE online_scores (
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
);
CREATE INDEX "idx_online_scores_trace_id"
    ON "online_scores" ("trace_id");
CREATE TABLE feedback (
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
, "eval" TEXT, "output_hash" TEXT, "held_back" INTEGER NOT NULL DEFAULT 0);
CREATE INDEX "idx_feedback_subject_id"
    ON "feedback" ("subject_id");
CREATE TABLE prompt_versions (
    name TEXT NOT NULL,
    number INTEGER NOT NULL,
    hash TEXT NOT NULL,          -- SHA-256 of the normalised text
    created_at TEXT NOT NULL,
    note TEXT,
    content TEXT NOT NULL,
    PRIMARY KEY (name, number),
    UNIQUE (name, hash)
);
CREATE INDEX idx_cases_held_out ON cases (run_id, position) WHERE held_out;
CREATE INDEX idx_runs_running ON runs (id) WHERE status = 'running';
CREATE INDEX "idx_runs_tags"
    ON "runs" ("tags");
CREATE INDEX idx_runs_sweep ON runs (sweep) WHERE sweep IS NOT NULL;
CREATE INDEX "idx_feedback_eval"
    ON "feedback" ("eval");
CREATE TABLE draws (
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
);
CREATE INDEX "idx_draws_eval_scorer_version"
    ON "draws" ("eval", "scorer", "version");
CREATE TABLE preferences (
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
);
CREATE TABLE judged_pairs (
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
);
CREATE TABLE pair_labels (
    number INTEGER PRIMARY KEY,  -- a row is a person's choice between two outputs
    created_at TEXT NOT NULL,
    eval TEXT NOT NULL,
    criterion TEXT NOT NULL,
    case_id TEXT NOT NULL,
    left_hash TEXT NOT NULL,
    right_hash TEXT NOT NULL,
    choice TEXT NOT NULL,        -- left, right, tie or skip
    note TEXT
);
CREATE INDEX "idx_runs_version"
    ON "runs" ("version");
CREATE TABLE snapshots (
    id TEXT PRIMARY KEY,         -- a hash of the content
    content BLOB NOT NULL        -- zlib of JSON: which files a run had, or a part of that list
) WITHOUT ROWID;
CREATE TABLE version_keys (
    key TEXT NOT NULL,           -- a hash of code and settings, by which their version is found again
    version TEXT NOT NULL,
    PRIMARY KEY (key, version)
) WITHOUT ROWID;
CREATE TABLE undos (
    number INTEGER PRIMARY KEY,  -- a row is the files that one restore replaced
    name TEXT NOT NULL UNIQUE,
    snapshot TEXT NOT NULL,
    worktree TEXT,
    created_at TEXT NOT NULL
);
INSERT INTO _sqlite_migrations VALUES (1, 'mcp-evals', '001_runs_and_cases', datetime('now'));
INSERT INTO _sqlite_migrations VALUES (2, 'mcp-evals', '002_production', datetime('now'));
INSERT INTO _sqlite_migrations VALUES (3, 'mcp-evals', '003_run_state', datetime('now'));
INSERT INTO _sqlite_migrations VALUES (4, 'mcp-evals', '004_held_out_cases_and_indexes', datetime('now'));
INSERT INTO _sqlite_migrations VALUES (5, 'mcp-evals', '005_labels_and_preferences', datetime('now'));
INSERT INTO _sqlite_migrations VALUES (6, 'mcp-evals', '006_versions', datetime('now'));
INSERT INTO _sqlite_migrations VALUES (7, 'mcp-evals', '007_credentials', datetime('now'));
PRAGMA user_version = 4;
