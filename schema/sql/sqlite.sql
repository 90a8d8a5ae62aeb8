-- The tables of a sql provider, for SQLite. With WAL, a poll does not hold up a program that writes.
PRAGMA journal_mode = WAL;

CREATE TABLE IF NOT EXISTS zones (
  zoneID INTEGER PRIMARY KEY AUTOINCREMENT,
  name VARCHAR(255) NOT NULL,
  dclass VARCHAR(6) NOT NULL DEFAULT 'IN',
  primaryDNS VARCHAR(255) NOT NULL,
  adminEmail VARCHAR(255),
  serial INTEGER,
  refresh INTEGER,
  retry INTEGER,
  expire INTEGER,
  minimum INTEGER,
  secondary BOOLEAN NOT NULL DEFAULT FALSE,
  ttl INTEGER,
  downloaded TIMESTAMP,
  autoGenerateSerial BOOLEAN NOT NULL DEFAULT FALSE,
  enabled BOOLEAN NOT NULL DEFAULT TRUE
);

CREATE TABLE IF NOT EXISTS records (
  recordID INTEGER PRIMARY KEY AUTOINCREMENT,
  zoneID INTEGER NOT NULL,
  name VARCHAR(255) NOT NULL,
  type VARCHAR(16) NOT NULL,
  content TEXT NOT NULL,
  ttl INTEGER,
  dclass VARCHAR(6) NOT NULL DEFAULT 'IN',
  FOREIGN KEY (zoneID) REFERENCES zones (zoneID) ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE INDEX IF NOT EXISTS records_by_zone ON records (zoneID);

CREATE TABLE IF NOT EXISTS zonealiases (
  zoneID INTEGER NOT NULL,
  alias VARCHAR(255) NOT NULL,
  PRIMARY KEY (zoneID, alias),
  FOREIGN KEY (zoneID) REFERENCES zones (zoneID) ON DELETE CASCADE ON UPDATE CASCADE
);
