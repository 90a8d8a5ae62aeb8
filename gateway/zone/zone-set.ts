import { EventEmitter } from "node:events";
import type { Zone } from "../../engine/image/zone.ts";
import { canonicalText } from "../../engine/name.ts";
import { messageOf } from "../../engine/problem.ts";
import type { Log } from "../platform/log/log.ts";
import { pace } from "../platform/pace.ts";
import { Queue } from "../platform/queue.ts";
import type { CommitSteps } from "./commit.ts";
import { runCommit } from "./commit.ts";
import type { Change, Commit, Recalled, ZoneEvents } from "./managed-zone.ts";
import { type Declaration, ManagedZone } from "./managed-zone.ts";

export type { Declaration };

/** Something that says which zones exist: the config, a provider or a catalog. */
export interface ZoneList {
  /** For the log, and to tell lists apart. */
  readonly id: string;
  /** Where several declare one zone, the lowest rank has it, and among equals the one that spoke first. */
  readonly rank: number;
}

/** The config's rank is 0. Providers count up from theirs, in the order of the config. */
export const Rank = { PROVIDER: 1, ALIAS: 1_000_000, CATALOG: 1_000_001 } as const;

/** After starting this many loads, wait until they have had their turn. */
const LOADS_PER_TURN = 32;

/** All the zones that the gateway serves. */
export class ZoneSet extends EventEmitter<ZoneEvents> {
  readonly log: Log;
  /** Every commit runs through these, in order. */
  readonly steps: CommitSteps[] = [];
  /** The ids of lists that have yet to say which zones they have. Until then, absence is not removal. */
  readonly awaited = new Set<string>();
  /** By name: a zone that is removed and added again starts from what the last commit of the old one has stored. */
  readonly queue = new Queue<string>();
  readonly #zones = new Map<string, ManagedZone>();
  readonly #declared = new Map<string, ZoneList & { zones: Map<string, Declaration> }>();
  /** During `redeclare`, the zones that have lost their list. */
  #undeclared: Set<ManagedZone> | undefined;

  constructor(log: Log) {
    super();
    this.log = log;
    this.setMaxListeners(0);
  }

  get size(): number {
    return this.#zones.size;
  }

  /** By `canonicalText`. */
  get(name: string): ManagedZone | undefined {
    return this.#zones.get(name);
  }

  has(zone: ManagedZone): boolean {
    return this.#zones.get(zone.name) === zone;
  }

  [Symbol.iterator](): IterableIterator<ManagedZone> {
    return this.#zones.values();
  }

  recall(zone: ManagedZone): Promise<Recalled | undefined> | undefined {
    return this.steps.find((step) => step.recall)?.recall?.(zone);
  }

  runCommit(commit: Commit, change: Change): Promise<Zone | undefined> {
    return runCommit(commit, change, this.steps);
  }

  heardFrom(listId: string): void {
    if (this.awaited.delete(listId) && this.awaited.size === 0) this.announce("complete");
  }

  /** As `emit`, for what has already happened: a listener that throws fails neither that nor the other listeners. */
  announce<Event extends keyof ZoneEvents>(event: Event, ...args: ZoneEvents[Event]): void {
    for (const listener of this.rawListeners<keyof ZoneEvents>(event)) {
      try {
        Reflect.apply(listener, this, args);
      } catch (error) {
        this.log.error(
          { zone: args[0]?.name },
          `a part of the server missed the event "${event}": ${messageOf(error)}`,
        );
      }
    }
  }

  /** Removes no zone until all of `declaring` is done, so that one which passes to another list goes on answering. */
  async redeclare(declaring: () => Promise<unknown>): Promise<void> {
    const undeclared = new Set<ManagedZone>();
    this.#undeclared = undeclared;
    try {
      await declaring();
    } finally {
      this.#undeclared = undefined;
      for (const zone of undeclared) this.#remove(zone);
    }
  }

  /** Replaces all that the list said before. Resolves once each zone with a new declaration has had a load. */
  declare(list: ZoneList, declarations: Iterable<Declaration>): Promise<void> {
    return this.amend(list, declarations, [...(this.#declared.get(list.id)?.zones.keys() ?? [])]);
  }

  /** As `declare`, but the list's other zones stay as they are. A zone that is in both lists is kept. */
  async amend(list: ZoneList, declarations: Iterable<Declaration>, withdrawn: Iterable<string>): Promise<void> {
    const zones = this.#declared.get(list.id)?.zones ?? new Map<string, Declaration>();
    const names = new Set(withdrawn);
    const added = new Set<string>();
    const given = new Map<string, Declaration>();
    for (const declaration of declarations) given.set(canonicalText(declaration.config.domain), declaration);
    for (const name of given.keys()) if (!zones.has(name)) added.add(name);
    for (const name of names) zones.delete(name);
    for (const [name, declaration] of given) {
      zones.set(name, declaration);
      names.add(name);
    }
    this.#declared.set(list.id, { ...list, zones });
    const ranked = [...this.#declared.values()].sort((a, b) => a.rank - b.rank);
    const stale: ManagedZone[] = [];
    for (const name of names) {
      const [winner, loser] = ranked.filter((other) => other.zones.has(name));
      if (loser !== undefined && added.has(name)) {
        this.log.warning(
          { zone: name },
          `${winner.id} and ${loser.id} both have this zone, and ${winner.id} is used; remove one`,
        );
      }
      const zone = this.#apply(name, winner?.zones.get(name));
      if (zone !== undefined) stale.push(zone);
    }
    const loads: Promise<unknown>[] = [];
    for (const zone of stale) {
      if (loads.push(zone.unlessHeldUp(zone.followDeclaration())) % LOADS_PER_TURN === 0) await pace();
    }
    await Promise.all(loads);
  }

  /** Returns the zone if it needs a load. */
  #apply(name: string, declaration: Declaration | undefined): ManagedZone | undefined {
    const zone = this.#zones.get(name);
    if (declaration === undefined) {
      if (zone === undefined) return undefined;
      zone.beginMove();
      if (this.#undeclared) this.#undeclared.add(zone);
      else this.#remove(zone);
      return undefined;
    }
    if (zone === undefined) {
      const added = new ManagedZone(this, name, declaration);
      this.#zones.set(name, added);
      this.announce("added", added);
      return added;
    }
    this.#undeclared?.delete(zone);
    return zone.redeclare(declaration) ? zone : undefined;
  }

  #remove(zone: ManagedZone): void {
    this.#zones.delete(zone.name);
    zone.endMove();
    this.log.info({ zone: zone.name }, "removed");
    this.announce("removed", zone);
  }
}
