import { appendFile, mkdir, rename, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { systemProblem } from "../system-error.ts";

/** Unless the text is appended, a reader or a crash finds the old file or the new one, never a part. */
export async function writeText(path: string, text: string, append = false): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    if (append) return await appendFile(path, text);
    await writeFile(`${path}.new`, text, { flush: true });
    await rename(`${path}.new`, path);
  } catch (error) {
    throw systemProblem(`cannot write ${path}`, error);
  }
}
