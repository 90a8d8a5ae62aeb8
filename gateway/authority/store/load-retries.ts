import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import { Unwritable } from "../../platform/system-error.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";

const RETRY_SECONDS = 60;

type Uses = Context<{ zones: ZoneSet }>;

/** Loads again the zones that are out of service only because the disk was full or read-only. */
export class LoadRetries {
  readonly #context: Uses;
  readonly #waiting = new Set<ManagedZone>();
  #timer: Timer | undefined;
  #round: Promise<void> | undefined;
  #stopped = false;

  constructor(context: Uses) {
    this.#context = context;
  }

  /** A load has failed with this error. */
  consider(zone: ManagedZone, error: unknown): void {
    if (this.#stopped || zone.contents !== undefined || !(error instanceof Unwritable)) return;
    this.#waiting.add(zone);
    this.#timer ??= this.#context.clock.after(RETRY_SECONDS, () => {
      this.#timer = undefined;
      this.#round = this.#retry();
    });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#timer?.cancel();
    this.#waiting.clear();
    await this.#round;
  }

  async #retry(): Promise<void> {
    for (const zone of this.#waiting) {
      this.#waiting.delete(zone);
      if (this.#context.zones.has(zone) && zone.contents === undefined) await zone.reload();
      // It has gone to the back of the line. The others would fail too, each with its line in the log.
      if (this.#waiting.has(zone)) return;
    }
  }
}
