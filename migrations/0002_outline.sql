-- A long history is thinned from its outline, so that plotting it need not read every event.
-- For each whole stretch of 256 events, the outline has each series' first, last, lowest and highest
-- point, and every event that belongs to no series.
CREATE TABLE outline (
    job INTEGER NOT NULL REFERENCES jobs (number) ON DELETE CASCADE,
    seq INTEGER NOT NULL,
    series TEXT,
    value REAL,
    PRIMARY KEY (job, seq)
) STRICT, WITHOUT ROWID;

-- Inserting (job, last) here outlines the stretch that ends with the event `last`.
CREATE VIEW stretches (job, last) AS SELECT NULL, NULL WHERE 0;

-- With min or max, SQLite takes the other columns from the row that has it. A value that is not finite is NULL.
CREATE TRIGGER outline_a_stretch
INSTEAD OF INSERT ON stretches
BEGIN
    INSERT OR IGNORE INTO outline
    WITH stretch AS MATERIALIZED (
        SELECT seq, series, value FROM events WHERE job = NEW.job AND seq BETWEEN NEW.last - 255 AND NEW.last
    )
    SELECT NEW.job, seq, series, value FROM (
        SELECT seq, series, value, 0 FROM stretch WHERE series IS NULL
        UNION ALL SELECT seq, series, value, min(seq) FROM stretch GROUP BY series
        UNION ALL SELECT seq, series, value, max(seq) FROM stretch GROUP BY series
        UNION ALL SELECT seq, series, value, min(coalesce(value, 9e999)) FROM stretch GROUP BY series
        UNION ALL SELECT seq, series, value, max(coalesce(value, 9e999)) FROM stretch GROUP BY series
    );
END;

CREATE TRIGGER outline_new_events
AFTER INSERT ON events
WHEN NEW.seq % 256 = 0
BEGIN
    INSERT INTO stretches VALUES (NEW.job, NEW.seq);
END;

INSERT INTO stretches SELECT job, seq FROM events WHERE seq % 256 = 0;
