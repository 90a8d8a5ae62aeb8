import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { availableParallelism, hostname, networkInterfaces } from "node:os";
import type { Host } from "../../schema/config/declaration.ts";

const USUAL_OPEN_FILE_LIMIT = 1024;
const MAX_OPEN_FILE_LIMIT = 2 ** 20;

export function hostFacts(directory: string): Host {
  const { version } = createRequire(import.meta.url)("sheetbend/package.json") as { version: string };
  return {
    directory,
    hostname: hostname(),
    version: `Sheetbend ${version}`,
    cpus: availableParallelism(),
    openFileLimit: openFileLimit(),
    addressesOf: (device) =>
      Object.entries(networkInterfaces())
        .find(([name]) => name === device)?.[1]
        ?.map(({ address, scopeid }) => (scopeid ? `${address}%${device}` : address)),
  };
}

/** Only Linux tells it without a system call that Node lacks. */
function openFileLimit(): number {
  try {
    const limit = /^Max open files\s+(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1];
    return Math.min(Number(limit ?? MAX_OPEN_FILE_LIMIT), MAX_OPEN_FILE_LIMIT);
  } catch {
    return USUAL_OPEN_FILE_LIMIT;
  }
}
