import { readFileSync } from "node:fs";
import { availableParallelism, hostname, networkInterfaces } from "node:os";
import { unlessThrown } from "../../../engine/problem.ts";
import type { Host } from "../../../schema/config/declaration.ts";
import { PACKAGE } from "../package.ts";

const USUAL_OPEN_FILE_LIMIT = 1024;
const MAX_OPEN_FILE_LIMIT = 2 ** 20;

export function hostFacts(directory: string): Host {
  return {
    directory,
    hostname: hostname(),
    version: `Sheetbend ${PACKAGE.version}`,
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
  const limits = unlessThrown(() => readFileSync("/proc/self/limits", "utf8"));
  if (limits === undefined) return USUAL_OPEN_FILE_LIMIT;
  return Math.min(Number(/^Max open files\s+(\d+)/m.exec(limits)?.[1] ?? MAX_OPEN_FILE_LIMIT), MAX_OPEN_FILE_LIMIT);
}
