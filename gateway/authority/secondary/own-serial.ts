// A secondary that signs counts its own serials. The last is kept with the timers, as there may be no journal.

import type { Clock } from "../../platform/clock.ts";
import type { CommitSteps } from "../../zone/commit.ts";
import { hasOwnSerial } from "../../zone/intent.ts";
import { nextSerial } from "../../zone/serial.ts";
import { laterOf } from "./news.ts";
import type { TimerStore } from "./timer-store.ts";
import { NEVER_TRIED, type Timers } from "./timers.ts";

export function ownSerialSteps(store: TimerStore, clock: Clock): CommitSteps {
  return {
    firstSerial({ zone: { name, config }, serial }, given) {
      const last = store.get(name)?.ownSerial;
      const isTransfer = serial === "primary";
      // A file with that serial or a later one is the version that we served last.
      if (!hasOwnSerial(config) || (!isTransfer && laterOf(last, given) === given)) return given;
      return nextSerial(last ?? (given - 1) >>> 0, config["serial-policy"], clock.now(), config["serial-modulo"]);
    },
    store({ zone: { name, config } }, next) {
      if (!hasOwnSerial(config)) return undefined;
      store.set(name, withOwnSerial(store.get(name) ?? NEVER_TRIED, next.serial));
      return config["journal-content"] === "none" ? store.flush() : undefined;
    },
  };
}

export function withOwnSerial(timers: Timers, serial: number): Timers {
  const ownSerial = laterOf(timers.ownSerial, serial);
  return ownSerial === timers.ownSerial ? timers : { ...timers, ownSerial };
}
