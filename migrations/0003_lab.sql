CREATE TABLE users (
    name TEXT NOT NULL PRIMARY KEY COLLATE NOCASE,
    is_admin INTEGER NOT NULL CHECK (is_admin IN (0, 1)),
    -- The SHA-256 of the token. NULL once the user is removed; the row stays, since jobs name it.
    token_hash TEXT UNIQUE,
    created_at TEXT NOT NULL,

    -- NULL leaves it to the server's settings.
    quota_jobs INTEGER,
    quota_cores INTEGER,
    quota_bytes INTEGER,

    -- Decayed use for fair share, as it stood at `used_at`, in seconds since 1970.
    used_core_seconds REAL NOT NULL DEFAULT 0,
    used_at REAL NOT NULL DEFAULT 0
) STRICT;

-- A browser that has signed in. It lasts only as long as the token that it signed in with.
CREATE TABLE sessions (
    secret_hash TEXT NOT NULL PRIMARY KEY,
    token_hash TEXT NOT NULL,
    expires_at TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- NULL for a job from a time without users.
ALTER TABLE jobs ADD COLUMN owner TEXT REFERENCES users (name);
ALTER TABLE jobs ADD COLUMN priority INTEGER NOT NULL DEFAULT 0;
-- While it runs on cores that another job is waiting to have all of: that job's number.
ALTER TABLE jobs ADD COLUMN overtook INTEGER;
ALTER TABLE jobs ADD COLUMN may_overtake INTEGER NOT NULL DEFAULT 1 CHECK (may_overtake IN (0, 1));
-- What counts against the owner's quota.
ALTER TABLE jobs ADD COLUMN stored_bytes INTEGER NOT NULL DEFAULT 0;
-- The id of the job that this one continues or repeats.
ALTER TABLE jobs ADD COLUMN resumed_from TEXT;
-- A sweep is the jobs that name it. Of several in one row, the newest counts.
ALTER TABLE jobs ADD COLUMN sweep_json TEXT;
ALTER TABLE jobs ADD COLUMN sweep TEXT GENERATED ALWAYS AS (sweep_json ->> 'id');
ALTER TABLE jobs ADD COLUMN sweep_row INTEGER GENERATED ALWAYS AS (sweep_json ->> 'row');

DROP INDEX jobs_by_idempotency_key;
CREATE UNIQUE INDEX jobs_by_idempotency_key ON jobs (idempotency_key, coalesce(owner, '')) WHERE idempotency_key IS NOT NULL;

CREATE INDEX jobs_in_turn ON jobs (state, owner, priority DESC, number, threads, memory_bytes, may_overtake);
CREATE INDEX jobs_by_owner ON jobs (owner, number, stored_bytes);
CREATE INDEX jobs_by_kind ON jobs (kind, number);
CREATE INDEX jobs_by_sweep ON jobs (sweep, sweep_row) WHERE sweep IS NOT NULL;
CREATE INDEX jobs_by_end ON jobs (finished_at) WHERE finished_at IS NOT NULL;
-- A search reads this in place of the wide rows.
CREATE INDEX jobs_to_search ON jobs (number, name, id);
