import { randomUUID } from "node:crypto";
import { existsSync, linkSync, renameSync, rmSync } from "node:fs";

// SQLite creates a file empty and fills it later, so that one cut to nothing could not be told from a new one.
// Ours are made under another name, and take their own only when they are whole.

export function draftOf(path: string): string {
  return `${path}.${randomUUID().slice(0, 8)}.new`;
}

/** If another process has been first, its file stays. */
export function install(draft: string, path: string): void {
  // SQLite would replay the log of a deleted database into the new one.
  if (existsSync(`${path}-wal`) && !existsSync(path)) removeLog(path);
  try {
    linkSync(draft, path);
  } catch {
    // Some file systems have no hard links.
    if (!existsSync(path)) renameSync(draft, path);
  }
}

export function discard(draft: string): void {
  if (!existsSync(draft)) return;
  removeLog(draft);
  rmSync(draft);
}

export function removeLog(path: string): void {
  for (const part of ["-wal", "-shm"]) rmSync(path + part, { force: true });
}
