// A secondary that signs has two serials: its own, and the primary's that its contents came with.

import { InputError, orRefuse } from "../../../engine/problem.ts";
import { laterOf } from "../../authority/secondary/news.ts";
import { readTimers, timerDatabase } from "../../authority/secondary/timer-store.ts";
import { Journal } from "../../authority/store/journal.ts";
import { StorageLock } from "../../authority/store/lock.ts";
import { Background } from "../../platform/threads/background.ts";
import type { Call } from "./call.ts";
import type { ListStyle } from "./list.ts";

export async function localSerial({ ring, config, args: [text], style }: Call): Promise<string[]> {
  if (text !== undefined) {
    await ring.update({ localSerial: parseSerial(text) });
    return ["OK"];
  }
  const timers = timerDatabase(config.database["timer-db"]);
  try {
    return shown(laterOf(ring.state.localSerial, readTimers(timers).get(ring.name)?.ownSerial), style);
  } finally {
    await timers.end();
  }
}

/** The journal has it beside the contents. A zone that is not there is transferred whole, whatever is noted. */
export async function masterSerial({ ring, config, args: [text], style }: Call): Promise<string[]> {
  const directory = config.database["journal-db"];
  const journal = new Journal(directory, new Background(1));
  const lock = new StorageLock(directory);
  try {
    const head = journal.head(ring.name);
    if (text === undefined) return shown(head?.primarySerial ?? ring.state.masterSerial, style);
    const serial = parseSerial(text);
    if (head === undefined) await ring.update({ masterSerial: serial });
    else {
      const fix = "stop it first, or have it take the primary's serial with zone-retransfer";
      orRefuse(() => lock.take(), { cause: "the running server would not see the change", fix });
      await journal.setPrimarySerial(ring.name, serial);
    }
    return ["OK"];
  } finally {
    await journal.close();
    lock.release();
  }
}

function shown(serial: number | undefined, { asKeymgr }: ListStyle): string[] {
  if (!asKeymgr) return [String(serial ?? "-")];
  return [serial === undefined ? "-- no serial --" : `Current serial: ${serial}`];
}

function parseSerial(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 2 ** 32) return Number(text);
  throw new InputError({ cause: `"${text}" is not a serial`, fix: "write 0 to 4294967295" });
}
