import { mkdir, open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { systemProblem } from "../system-error.ts";

/** Resolves once the contents are on the disk. A failure leaves no file. */
export async function writeDurably(path: string, pieces: Iterable<string | Uint8Array>, mode?: number): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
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
    throw systemProblem(`cannot write ${path}`, error);
  }
}

/** A reader or a crash finds the old file or the new one, never a part. */
export async function replaceFile(path: string, text: string): Promise<void> {
  const draft = `${path}.new`;
  await writeDurably(draft, [text]);
  try {
    await rename(draft, path);
    await syncDirectoryOf(path);
  } catch (error) {
    await removeIfPossible(draft);
    throw systemProblem(`cannot write ${path}`, error);
  }
}

/** Makes a file's new name outlive a power cut. */
export async function syncDirectoryOf(path: string): Promise<void> {
  // Windows cannot open a directory, and has no need to.
  if (process.platform === "win32") return;
  const directory = await open(dirname(path), "r");
  await directory.sync().finally(() => directory.close());
}

/** For a leftover, which does no harm by staying. */
export function removeIfPossible(path: string): Promise<void> {
  return rm(path, { force: true }).catch(() => undefined);
}
