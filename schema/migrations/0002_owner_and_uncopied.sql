-- The Worker that this database belongs to. It has at most one row.
CREATE TABLE IF NOT EXISTS owner (id INTEGER PRIMARY KEY CHECK (id = 1), worker TEXT NOT NULL);

-- Pages that count as whole though KV lacks them, and that are served from D1 until they have been copied.
CREATE TABLE IF NOT EXISTS uncopied (id TEXT PRIMARY KEY) WITHOUT ROWID;
