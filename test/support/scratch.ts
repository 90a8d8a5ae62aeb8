import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { atEnd } from "./cleanup.ts";
import { recordOptions } from "./option-record.ts";

/** Contents by relative path. */
export type Files = Record<string, string | Uint8Array>;

/** A new directory holding `files`, removed when the test file ends. */
export function scratchDirectory(files: Files = {}): string {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), "sheetbend-")));
  atEnd(() => rmSync(directory, { recursive: true, force: true, maxRetries: 3 }));
  writeFiles(directory, files);
  for (const [name, contents] of Object.entries(files)) if (name.endsWith("sheetbend.conf")) recordOptions(contents);
  return directory;
}

export function writeFiles(directory: string, files: Files): void {
  for (const [name, contents] of Object.entries(files)) {
    const path = join(directory, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, contents);
  }
}
