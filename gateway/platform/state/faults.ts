import { InputError, messageOf } from "../../../engine/problem.ts";
import { DamagedData, errorCode, systemProblem, Unwritable } from "../system-error.ts";

export const SqliteCode = { BUSY: 5, READONLY: 8, IOERR: 10, CORRUPT: 11, FULL: 13, CANTOPEN: 14, NOTADB: 26 } as const;

export const DAMAGE_FIX = "restore it from a backup, or move it away to start without it";

const UNWRITABLE: unknown[] = [SqliteCode.READONLY, SqliteCode.IOERR, SqliteCode.FULL, SqliteCode.CANTOPEN];

const FIXES: Record<number, string | undefined> = {
  [SqliteCode.BUSY]: "end the other program that is writing to it",
  [SqliteCode.READONLY]: "let the user that Sheetbend runs as write to it and to its directory",
  [SqliteCode.CANTOPEN]: "let the user that Sheetbend runs as write to it and to its directory",
  [SqliteCode.IOERR]: "check the disk and its free space",
  [SqliteCode.FULL]: "free some space",
};

export function sqliteCode(error: unknown): number | undefined {
  return error instanceof Error && "errcode" in error ? Number(error.errcode) & 0xff : undefined;
}

export function isUnwritable(error: unknown): boolean {
  return UNWRITABLE.includes(sqliteCode(error));
}

/** A fault of SQLite or of the system as an InputError, and any other as it is. `attempt` is like "cannot read FILE". */
export function explain(attempt: string, error: unknown): unknown {
  const code = sqliteCode(error);
  if (code === undefined) return errorCode(error) ? systemProblem(attempt, error) : error;
  const cause = `${attempt}: ${messageOf(error)}`;
  if (code === SqliteCode.CORRUPT || code === SqliteCode.NOTADB) return new DamagedData({ cause, fix: DAMAGE_FIX });
  const Problem = isUnwritable(error) || code === SqliteCode.BUSY ? Unwritable : InputError;
  return new Problem({ cause, fix: FIXES[code] ?? "mend that and try again" });
}
