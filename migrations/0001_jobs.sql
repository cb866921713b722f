CREATE TABLE jobs (
    -- The order of submission, and the cursor of the job list. Never reused.
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    name TEXT,
    kind TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'queued'
        CHECK (state IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')),

    -- What the scheduler sets aside while the job runs.
    threads INTEGER NOT NULL CHECK (threads >= 1),
    memory_bytes INTEGER NOT NULL CHECK (memory_bytes >= 0),

    created_at TEXT NOT NULL,
    started_at TEXT,
    finished_at TEXT,
    attempts INTEGER NOT NULL DEFAULT 0,
    cancel_requested INTEGER NOT NULL DEFAULT 0 CHECK (cancel_requested IN (0, 1)),

    -- The last event stored, and how many bytes of the worker's log that covers.
    last_seq INTEGER NOT NULL DEFAULT 0,
    log_offset INTEGER NOT NULL DEFAULT 0,

    idempotency_key TEXT,
    -- A hash of the case and its files, to tell a retry from a reused key.
    fingerprint TEXT NOT NULL,

    estimate_json TEXT NOT NULL,
    case_json TEXT NOT NULL,
    result_json TEXT,

    CHECK ((state IN ('queued', 'running')) = (result_json IS NULL)),
    CHECK ((result_json IS NULL) = (finished_at IS NULL))
) STRICT;

CREATE INDEX jobs_by_state ON jobs (state, number);
CREATE UNIQUE INDEX jobs_by_idempotency_key ON jobs (idempotency_key) WHERE idempotency_key IS NOT NULL;

CREATE TRIGGER an_end_is_final
BEFORE UPDATE OF state ON jobs
WHEN OLD.state NOT IN ('queued', 'running')
BEGIN
    SELECT RAISE(ABORT, 'a job that has ended cannot change its state');
END;

CREATE TABLE events (
    job INTEGER NOT NULL REFERENCES jobs (number) ON DELETE CASCADE,
    seq INTEGER NOT NULL CHECK (seq >= 1),
    -- For residuals and monitored quantities: what thinning needs without parsing the body.
    series TEXT,
    value REAL,
    -- The event as clients receive it.
    body TEXT NOT NULL,
    PRIMARY KEY (job, seq)
) STRICT, WITHOUT ROWID;
