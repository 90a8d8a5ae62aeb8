import { readFileSync } from "node:fs";
import { prepareToServe } from "../../../engine/image/install.ts";
import { type SharedZone, Zone } from "../../../engine/image/zone.ts";
import { syncDirectoryOf, writeDurably } from "../../platform/files/durable.ts";
import { errorCode, systemProblem } from "../../platform/system-error.ts";
import { zoneText } from "../../zone/zone-text.ts";
import { damaged, encodeChange, replay } from "./change-format.ts";
import { decodeCopy, encodeCopy } from "./copy-format.ts";

const WRITE_BYTES = 1024 * 1024;

/** Each write is a round trip to another thread, which is too much for a single page. */
function* gathered(pieces: Iterable<Uint8Array>): Generator<Uint8Array> {
  const waiting: Uint8Array[] = [];
  let bytes = 0;
  for (const piece of pieces) {
    waiting.push(piece);
    bytes += piece.length;
    if (bytes < WRITE_BYTES) continue;
    yield Buffer.concat(waiting.splice(0));
    bytes = 0;
  }
  yield Buffer.concat(waiting);
}

/** The store's work that grows with the size of a zone. */
const TASKS = {
  encodeChange: (before: SharedZone, after: SharedZone, limit: number) =>
    encodeChange(Zone.fromShared(before), Zone.fromShared(after), limit),

  writeText: (zone: SharedZone, path: string, mode: number | undefined, skippedTypes: readonly number[]) =>
    writeDurably(path, zoneText(Zone.fromShared(zone).records(), skippedTypes), mode),

  async writeCopy(zone: SharedZone, path: string): Promise<void> {
    await writeDurably(path, gathered(encodeCopy(Zone.fromShared(zone))));
    await syncDirectoryOf(path);
  },

  /** The version that the changes lead to. */
  readCopy(path: string, changes: Uint8Array[]): SharedZone {
    try {
      return prepareToServe(replay(decodeCopy(readFileSync(path)), changes)).share();
    } catch (error) {
      if (errorCode(error) === "ENOENT") throw damaged(`${path} is missing`);
      throw errorCode(error) ? systemProblem(`cannot read ${path}`, error) : error;
    }
  },
};

export type Tasks = typeof TASKS;

export function job(task: keyof Tasks, args: unknown[]): unknown {
  return Reflect.apply(TASKS[task], undefined, args);
}
