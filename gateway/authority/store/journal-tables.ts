import { join } from "node:path";
import { unlessThrown } from "../../../engine/problem.ts";
import { type Schema, StateDatabase } from "../../platform/state/database.ts";
import type { FileMark } from "../../zone/file-mark.ts";

// A zone's versions are numbered by position. The journal has a whole copy of one version and every change since,
// which together give the latest. Changes from before the copy are kept, within the zone's limits, for IXFR.
//
//   changes   ... [4] [5] [6] [7]
//   copy               ^ at 5   ^ head at 7

const SCHEMA: Schema = {
  title: "the journal",
  migrations: [
    `CREATE TABLE heads (
       zone TEXT PRIMARY KEY, position INTEGER NOT NULL, serial INTEGER NOT NULL, digest TEXT NOT NULL,
       copyAt INTEGER NOT NULL, historyFrom INTEGER NOT NULL, bytes INTEGER NOT NULL, bytesSinceCopy INTEGER NOT NULL,
       primarySerial INTEGER, fileMark TEXT
     ) WITHOUT ROWID;
     CREATE TABLE copies (zone TEXT PRIMARY KEY, data BLOB, file TEXT);
     CREATE TABLE changes (
       zone TEXT NOT NULL, position INTEGER NOT NULL, fromSerial INTEGER NOT NULL, data BLOB NOT NULL,
       PRIMARY KEY (zone, position)
     );`,
    "ALTER TABLE heads ADD COLUMN signedWith TEXT;",
  ],
};

// No migration, so that the format stays one that every release opens. One that does not know the table leaves
// its own changes without a row, and still drops rows through the trigger.
const AUTHORS = [
  `CREATE TABLE IF NOT EXISTS authors (
    zone TEXT NOT NULL, position INTEGER NOT NULL, time INTEGER NOT NULL, author TEXT, PRIMARY KEY (zone, position)
  ) WITHOUT ROWID`,
  `CREATE TRIGGER IF NOT EXISTS dropAuthor AFTER DELETE ON changes BEGIN
    DELETE FROM authors WHERE zone = old.zone AND position = old.position;
  END`,
];

/** When a change was made, in Unix seconds, and by whom. */
export interface Authorship {
  readonly time: number;
  readonly author: string | undefined;
}

export interface ChangeRow extends Partial<Authorship> {
  readonly position: number;
  readonly fromSerial: number;
  readonly bytes: number;
}

/** The latest stored version of a zone. */
export interface Head {
  position: number;
  serial: number;
  /** Its `versionDigest`. */
  digest: string;
  copyAt: number;
  /** No change before this position may go out by IXFR. */
  historyFrom: number;
  /** The size of all its changes. */
  bytes: number;
  bytesSinceCopy: number;
  primarySerial: number | undefined;
  fileMark: FileMark | undefined;
  /** The ids of the keys whose signatures in this version were all made or verified here. */
  signedWith?: readonly string[];
}

/** A small zone's copy is in the database, and a large one's in a file beside it. */
export type Copy = { readonly data: Uint8Array; readonly file: null } | { readonly data: null; readonly file: string };

interface HeadRow extends Omit<Head, "primarySerial" | "fileMark" | "signedWith"> {
  primarySerial: number | null;
  fileMark: string | null;
  signedWith: string | null;
}

/** The journal's SQL. */
export class JournalTables {
  readonly database: StateDatabase;
  /** Every zone with a head, and perhaps more. It spares a start with many zones a query for each. */
  #known: Set<string> | undefined;
  #isClosed = false;

  constructor(directory: string, durable: boolean) {
    this.database = new StateDatabase(join(directory, "sheetbend-journal.sqlite"), SCHEMA, { durable });
  }

  write(work: () => void): Promise<void> {
    return this.#isClosed ? Promise.reject(new Error("the server is stopping")) : this.database.write(work);
  }

  /** Gives up a displaced file, and returns the zones that it had. */
  abandon(): string[] {
    const zones = [...(this.#known ?? [])];
    this.#known = undefined;
    this.database.abandon();
    return zones;
  }

  close(serving: boolean): Promise<void> {
    this.#isClosed = true;
    return this.database.end({ serving });
  }

  zones(): string[] {
    return this.database.all<{ zone: string }>("SELECT zone FROM heads").map(({ zone }) => zone);
  }

  head(zone: string): Head | undefined {
    this.#known ??= new Set(this.zones());
    const row = this.#known.has(zone) && this.database.get<HeadRow>("SELECT * FROM heads WHERE zone = ?", zone);
    if (!row) return undefined;
    return {
      ...row,
      primarySerial: row.primarySerial ?? undefined,
      fileMark: parseMark(row.fileMark),
      signedWith: row.signedWith?.split(" "),
    };
  }

  setHead(zone: string, head: Head): void {
    const { position, serial, digest, copyAt, historyFrom, bytes, bytesSinceCopy, primarySerial, fileMark } = head;
    this.#known?.add(zone);
    this.database.run(
      "REPLACE INTO heads VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      ...[zone, position, serial, digest, copyAt, historyFrom, bytes, bytesSinceCopy],
      ...[primarySerial ?? null, fileMark ? JSON.stringify(fileMark) : null, head.signedWith?.join(" ") ?? null],
    );
  }

  copy(zone: string): Copy | undefined {
    return this.database.get("SELECT data, file FROM copies WHERE zone = ?", zone);
  }

  /** Returns the file of the copy that it replaces, if that had one. */
  setCopy(zone: string, copy: Copy | undefined): string | undefined {
    const old = this.database.get<Pick<Copy, "file">>("DELETE FROM copies WHERE zone = ? RETURNING file", zone);
    if (copy) this.database.run("INSERT INTO copies VALUES (?, ?, ?)", zone, copy.data, copy.file);
    return old?.file ?? undefined;
  }

  copyFile(zone: string): string | undefined {
    return this.database.get<Pick<Copy, "file">>("SELECT file FROM copies WHERE zone = ?", zone)?.file ?? undefined;
  }

  copyFiles(): string[] {
    return this.database.all<{ file: string }>("SELECT file FROM copies WHERE file NOT NULL").map(({ file }) => file);
  }

  addChange(zone: string, position: number, fromSerial: number, data: Uint8Array): void {
    this.database.run("INSERT INTO changes VALUES (?, ?, ?, ?)", zone, position, fromSerial, data);
  }

  addAuthor(zone: string, position: number, { time, author }: Authorship): void {
    for (const sql of AUTHORS) this.database.run(sql);
    this.database.run("REPLACE INTO authors VALUES (?, ?, ?, ?)", zone, position, Math.floor(time), author ?? null);
  }

  /** The latest changes up to a position, the newest first. */
  changesUpTo(zone: string, position: number, limit: number): ChangeRow[] {
    const { database } = this;
    const rows = database.all<ChangeRow>(
      `SELECT position, fromSerial, length(data) AS bytes FROM changes
       WHERE zone = ? AND position <= ? ORDER BY position DESC LIMIT ?`,
      ...[zone, position, limit],
    );
    if (!database.get("SELECT 1 FROM sqlite_schema WHERE name = 'authors'")) return rows;
    return rows.map((row) => {
      const sql = "SELECT time, author FROM authors WHERE zone = ? AND position = ?";
      const known = database.get<Authorship>(sql, zone, row.position);
      return { ...row, time: known?.time, author: known?.author ?? undefined };
    });
  }

  changeAt(zone: string, position: number): Uint8Array | undefined {
    const sql = "SELECT data FROM changes WHERE zone = ? AND position = ?";
    return this.database.get<{ data: Uint8Array }>(sql, zone, position)?.data;
  }

  changesFrom(zone: string, position: number): { fromSerial: number; data: Uint8Array }[] {
    const sql = "SELECT fromSerial, data FROM changes WHERE zone = ? AND position >= ? ORDER BY position";
    return this.database.all(sql, zone, position);
  }

  /** The latest change from this serial that is not before `earliest`. */
  positionOf(zone: string, serial: number, earliest: number): number | undefined {
    const sql = "SELECT max(position) AS position FROM changes WHERE zone = ? AND position >= ? AND fromSerial = ?";
    return this.database.get<{ position: number | null }>(sql, zone, earliest, serial)?.position ?? undefined;
  }

  firstChange(zone: string, earliest: number): { position: number; fromSerial: number } | undefined {
    const sql = "SELECT position, fromSerial FROM changes WHERE zone = ? AND position >= ? ORDER BY position LIMIT 1";
    return this.database.get(sql, zone, earliest);
  }

  /** Returns the bytes freed. */
  dropChanges(zone: string, through = Number.MAX_SAFE_INTEGER): number {
    const sql = "DELETE FROM changes WHERE zone = ? AND position <= ? RETURNING length(data) AS bytes";
    return this.database.all<{ bytes: number }>(sql, zone, through).reduce((sum, { bytes }) => sum + bytes, 0);
  }

  dropHead(zone: string): void {
    this.database.run("DELETE FROM heads WHERE zone = ?", zone);
  }
}

/** Without its mark, a zone file is simply read again. */
function parseMark(text: string | null): FileMark | undefined {
  const mark = unlessThrown(() => JSON.parse(text ?? ""));
  return [mark?.files, mark?.stamps, mark?.digests].every(Array.isArray) ? mark : undefined;
}
