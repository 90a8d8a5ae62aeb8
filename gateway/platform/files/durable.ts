import { existsSync, realpathSync, renameSync, statSync } from "node:fs";
import { mkdir, open, rm } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { errorCode, systemProblem } from "../system-error.ts";

/** Windows cannot open a directory, and has no need to. */
const SYNCS_DIRECTORIES = process.platform !== "win32";

interface FileOptions {
  readonly mode?: number;
  /** Names the file in an error. */
  readonly title?: string;
  /** Writers that may be at work at once differ in this. Each reuses its temporary file after a crash. */
  readonly purpose?: string;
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

/** The next contents of a file, written beside it so that a reader or a crash finds the old or the new, never a part. */
export class Replacement {
  readonly temporary: string;
  /** Unless it is given, that of the old file. */
  readonly mode: number | undefined;
  readonly #target: string;
  readonly #title: string | undefined;

  constructor(path: string, { mode, title, purpose = "new" }: FileOptions = {}) {
    const exists = existsSync(path);
    this.#target = exists ? realpathSync(path) : path;
    this.#title = title;
    this.mode = mode ?? (exists ? statSync(path).mode & 0o777 : undefined);
    this.temporary = join(dirname(this.#target), `.${basename(this.#target).slice(0, 200)}.${purpose}.tmp`);
  }

  write(pieces: Iterable<string | Uint8Array>): Promise<void> {
    return writeDurably(this.temporary, pieces, this.mode, this.#title);
  }

  /** The file is in place when this returns, and on the disk when the promise resolves. */
  install(): Promise<void> {
    try {
      renameSync(this.temporary, this.#target);
    } catch (error) {
      void this.discard();
      throw systemProblem(`cannot replace ${this.#title ?? this.#target}`, error);
    }
    return syncDirectoryOf(this.#target);
  }

  discard(): Promise<void> {
    return removeIfPossible(this.temporary);
  }
}

export async function replaceFile(path: string, text: string | Uint8Array, options?: FileOptions): Promise<void> {
  const replacement = new Replacement(path, { title: path, ...options });
  await replacement.write([text]);
  await replacement.install();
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

async function sync(path: string, flags: string): Promise<void> {
  const file = await open(path, flags);
  await file.sync().finally(() => file.close());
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
