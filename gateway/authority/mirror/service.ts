import { messageOf } from "../../../engine/problem.ts";
import { Queue } from "../../platform/queue.ts";
import type { Service } from "../../platform/service.ts";
import { Rank } from "../../zone/zone-set.ts";
import type { MirrorStatus } from "./mirror.ts";
import { Mirror } from "./mirror.ts";
import { type MirrorContext, MirroredZones } from "./zones.ts";

/** Runs a mirror for each provider of type `edge`. */
export class MirrorService implements Service {
  readonly #context: MirrorContext;
  readonly #mirrors = new Map<string, Mirror>();
  readonly #declaring = new Queue();
  #isStopped = false;

  constructor(context: MirrorContext) {
    this.#context = context;
  }

  prepare(): void {
    // A state that cannot be read ends the start here, with the reason.
    this.#open();
    this.#context.zones.steps.push({
      check({ zone, kind }) {
        if (kind === "edit" && zone.source instanceof MirroredZones) throw zone.source.whyReadOnly();
      },
    });
  }

  declare(): Promise<void> {
    return this.#declaring.run(() => (this.#isStopped ? undefined : this.#followConfig()));
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all(this.#mirrors.values().map((mirror) => mirror.stop()));
  }

  status(): MirrorStatus[] {
    return Array.from(this.#mirrors.values(), ({ status }) => status);
  }

  /** Polls every edge now. If it `insists`, an edge is followed even if it is empty or another one. */
  async poll({ insists = false } = {}): Promise<void> {
    await Promise.all(this.#mirrors.values().map((mirror) => mirror.poll(insists)));
  }

  #open(): void {
    for (const entry of this.#context.config.provider.values()) {
      if (entry.type !== "edge" || this.#mirrors.has(entry.id)) continue;
      this.#mirrors.set(entry.id, new Mirror(this.#context, entry));
      this.#context.zones.awaited.add(`mirror ${entry.id}`);
    }
  }

  async #followConfig(): Promise<void> {
    const { config, log } = this.#context;
    this.#open();
    const configured = [...config.provider.values()].map((entry, place) =>
      entry.type === "edge" ? this.#mirrors.get(entry.id)?.configure(entry, Rank.PROVIDER + place) : undefined,
    );
    await Promise.all(configured);
    // Only now, so that a zone that moves to another mirror is served throughout.
    for (const [id, mirror] of this.#mirrors) {
      if (config.provider.get(id)?.type === "edge") continue;
      this.#mirrors.delete(id);
      await mirror.retire().catch((error) => log.error({ op: `mirror ${id}` }, messageOf(error)));
    }
  }
}
