import { DatabaseSync } from "node:sqlite";
import { pathToFileURL } from "node:url";

/** Long enough for one of the gateway's reads to end. Its writes are waiting. */
const READERS_WAIT_MILLISECONDS = 200;

/** Moves a database's log into it, and starts the log over. "start" only loads this module. */
export function job(task: "start" | "checkpoint", path: string, logBytes: number): void {
  if (task === "start") return;
  // The mode keeps SQLite from making an empty file in the place of a deleted one.
  const connection = new DatabaseSync(new URL("?mode=rw", pathToFileURL(path)), { timeout: READERS_WAIT_MILLISECONDS });
  try {
    connection.exec(`PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = ${logBytes}`);
    if (connection.prepare("PRAGMA wal_checkpoint(RESTART)").get()?.busy) throw new Error(`${path} is in use`);
    // The write that starts a log over waits for the disk, so it is made here. It changes nothing.
    connection.exec("BEGIN IMMEDIATE");
    connection.exec(`PRAGMA user_version = ${connection.prepare("PRAGMA user_version").get()?.user_version}; COMMIT`);
  } finally {
    connection.close();
  }
}
