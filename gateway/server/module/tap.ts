import { drainTap, TAP_COUNTERS, type Tapped, type TapSpec, tapQueue } from "../../../engine/modules/tap.ts";
import type { RunningModule } from "./running.ts";

const DRAIN_MS = 25;

interface TapReader {
  readonly logsReplies: boolean;
  /** While this is false, the queues fill up and then drop what comes. */
  hasRoom(): boolean;
  /** Calls `drain` once, to be given all that is queued. */
  read(drain: (take: (tapped: Tapped) => void) => void): void;
  close?(): Promise<void>;
}

/** A module that copies each request and reply from the threads to the main one, so that none waits for a reader. */
export function startTap(workers: number, reader: TapReader): RunningModule {
  const queues = Array.from({ length: workers }, tapQueue);
  const spec: TapSpec = { name: "tap", queues, logsReplies: reader.logsReplies };
  const read = (): void =>
    reader.read((take) => {
      for (const queue of queues) drainTap(queue, take);
    });
  const timer = setInterval(() => reader.hasRoom() && read(), DRAIN_MS).unref();
  return {
    spec,
    counters: TAP_COUNTERS.map((item) => ({ item })),
    async stop() {
      clearInterval(timer);
      read();
      await reader.close?.();
    },
  };
}
