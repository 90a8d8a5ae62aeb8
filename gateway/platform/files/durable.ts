import { closeSync, fsyncSync, openSync } from "node:fs";
import { mkdir, open, rename, rm } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { errorCode, systemProblem } from "../system-error.ts";

/** Windows cannot open a directory, and has no need to. */
const SYNCS_DIRECTORIES = process.platform !== "win32";

interface FileOptions {
  readonly mode?: number;
  /** Names the file in an error. */
  readonly title?: string;
}

/** Resolves once the contents are on the disk. A failure leaves no file. */
export async function writeDurably(
  path: string,
  pieces: Iterable<string | Uint8Array>,
  mode?: number,
  title = path,
): Promise<void> {
  try {
    await makeDirectory(dirname(path));
    // What a crash left here may be a link to some other file.
    await rm(path, { force: true });
    const file = await open(path, "wx", mode);
    try {
      if (mode !== undefined) await file.chmod(mode);
      for (const piece of pieces) await file.appendFile(piece);
      await file.sync();
    } finally {
      await file.close();
    }
  } catch (error) {
    await removeIfPossible(path);
    throw systemProblem(`cannot write ${title}`, error);
  }
}

/** A reader or a crash finds the old file or the new one, never a part. */
export async function replaceFile(path: string, text: string, { mode, title = path }: FileOptions = {}): Promise<void> {
  const draft = `${path}.new`;
  await writeDurably(draft, [text], mode, title);
  try {
    await rename(draft, path);
    await syncDirectoryOf(path);
  } catch (error) {
    await removeIfPossible(draft);
    throw systemProblem(`cannot write ${title}`, error);
  }
}

/** Makes a directory and its parents, so that they outlive a power cut. */
export async function makeDirectory(path: string, mode?: number): Promise<void> {
  const firstMade = await mkdir(path, { recursive: true, mode });
  if (firstMade !== undefined) await syncPath(dirname(resolve(path)));
}

/** Makes a file's new name outlive a power cut. */
export async function syncDirectoryOf(path: string): Promise<void> {
  if (SYNCS_DIRECTORIES) await sync(dirname(path), "r");
}

export function syncFile(path: string): Promise<void> {
  return sync(path, "r+");
}

/** Syncs a directory and those above it, of which any may be new. One that we may not read is not of our making. */
export async function syncPath(directory: string): Promise<void> {
  for (const path of upwardsFrom(directory)) await sync(path, "r").catch(unlessForeign);
}

export function syncFileBlocking(path: string): void {
  syncBlocking(path, "r+");
}

export function syncPathBlocking(directory: string): void {
  for (const path of upwardsFrom(directory)) {
    try {
      syncBlocking(path, "r");
    } catch (error) {
      unlessForeign(error);
    }
  }
}

async function sync(path: string, flags: string): Promise<void> {
  const file = await open(path, flags);
  await file.sync().finally(() => file.close());
}

function syncBlocking(path: string, flags: string): void {
  const file = openSync(path, flags);
  try {
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

function* upwardsFrom(directory: string): Generator<string> {
  if (!SYNCS_DIRECTORIES) return;
  let path = resolve(directory);
  for (; path !== dirname(path); path = dirname(path)) yield path;
  yield path;
}

function unlessForeign(error: unknown): void {
  if (!["EACCES", "EPERM", "EROFS", "EINVAL", "ENOTSUP"].includes(errorCode(error) ?? "")) throw error;
}

/** For a leftover, which does no harm by staying. */
export function removeIfPossible(path: string): Promise<void> {
  return rm(path, { force: true }).catch(() => undefined);
}
