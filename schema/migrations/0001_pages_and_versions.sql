-- Pages of zone images and of the directory, named by the SHA-256 of their bytes.
CREATE TABLE pages (
  id TEXT PRIMARY KEY,
  -- 1 while this page and every page below it are in both D1 and KV. Only whole pages may be pointed at.
  whole INTEGER NOT NULL,
  -- Milliseconds since 1970.
  stored_at INTEGER NOT NULL,
  -- A JSON array of page ids. It stands before the bytes so that collection does not read those.
  children TEXT NOT NULL,
  -- Base64, because D1 returns a BLOB as an array of numbers.
  bytes TEXT NOT NULL
);

-- The row with the highest version is what the edge serves.
CREATE TABLE versions (
  version INTEGER PRIMARY KEY,
  -- Milliseconds since 1970, rising with the version.
  time INTEGER NOT NULL,
  publisher TEXT NOT NULL,
  summary TEXT NOT NULL,
  -- JSON, with a format number of its own.
  head TEXT NOT NULL
);
