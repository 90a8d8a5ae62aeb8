import type { Owners } from "../../../engine/image/alias-owners.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { formatName } from "../../../engine/name.ts";
import { messageOf } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import type { JobQueue } from "../../platform/job-queue.ts";
import { UPKEEP } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import { hasAddresses, sameRdatas, withAddresses } from "./addresses.ts";
import { Alias, RETRY_SECONDS } from "./alias.ts";
import type { Ask } from "./look-up.ts";
import { hasAddress, lookUpTargets } from "./look-up.ts";
import { finalTargets, type ZoneFor } from "./targets.ts";

export type AliasContext = Context<{ zones: ZoneSet; resolvers: { lookUp: Ask } }>;

/** What the zones have in common. */
interface Shared {
  readonly lookups: JobQueue;
  readonly mayBegin: Promise<void>;
  readonly zoneFor: ZoneFor;
}

/** Keeps the addresses of one zone's ALIAS records fresh. All that are due together make one commit. */
export class ZoneAliases {
  owners: Owners = new Map();
  readonly #context: AliasContext;
  readonly #zone: ManagedZone;
  readonly #shared: Shared;
  #aliases = new Map<string, Alias>();
  #timer: Timer | undefined;
  #round: Promise<void> | undefined;
  #stopped = false;

  constructor(context: AliasContext, zone: ManagedZone, shared: Shared) {
    this.#context = context;
    this.#zone = zone;
    this.#shared = shared;
  }

  /** The lookups under way, if a name has nothing to serve until they end. */
  get firstAddresses(): Promise<void> | undefined {
    const { contents } = this.#zone;
    return contents && this.owners.values().every((owner) => hasAddresses(contents, owner)) ? undefined : this.#round;
  }

  /** Whether an ALIAS is gone from a version, or has other targets in it. */
  isRetargetedIn(contents: Zone): boolean {
    return this.#aliases.values().some(({ owner, record }) => !sameRdatas(contents.rrset(owner, Type.ALIAS), record));
  }

  /** An ALIAS that is new or changed is looked up at once. `previous` is the version that its addresses come from. */
  follow(contents: Zone, owners: Owners, previous: Zone | undefined): void {
    const aliases = new Map<string, Alias>();
    for (const [key, owner] of owners) {
      const record = contents.rrset(owner, Type.ALIAS);
      const known = this.#aliases.get(key);
      if (record === undefined) continue;
      const isSame = known?.record.ttl === record.ttl && sameRdatas(known.record, record);
      aliases.set(key, isSame ? known : new Alias(owner, record, known ?? previous?.rrset(owner, Type.ALIAS)));
    }
    this.owners = owners;
    this.#aliases = aliases;
    this.#schedule();
  }

  lookUpAgain(isDue: (alias: Alias) => boolean): void {
    for (const alias of this.#aliases.values()) if (isDue(alias)) alias.dueAt = Number.NEGATIVE_INFINITY;
    this.#schedule();
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  #schedule(): void {
    if (this.#round || this.#stopped) return;
    const { clock } = this.#context;
    const now = clock.elapsed();
    const all = [...this.#aliases.values()];
    const due = all.filter(({ dueAt }) => dueAt <= now);
    this.#timer?.cancel();
    if (due.length === 0) {
      const next = all.reduce((first, { dueAt }) => Math.min(first, dueAt), Number.POSITIVE_INFINITY);
      this.#timer = clock.after(next - now, () => this.#schedule());
      return;
    }
    this.#round = this.#refresh(due).finally(() => {
      this.#round = undefined;
      this.#schedule();
    });
  }

  async #refresh(due: readonly Alias[]): Promise<void> {
    const { clock, log } = this.#context;
    const subject = { zone: this.#zone.name, op: "ALIAS" };
    await this.#shared.mayBegin;
    const began = clock.elapsed();
    await Promise.all(due.map((alias) => this.#shared.lookups.run(() => this.#lookUp(alias, began))));
    try {
      const next = await this.#zone.commit({
        ...UPKEEP,
        author: "ALIAS targets",
        make: (current) => current && this.#apply(current),
      });
      if (next) log.info(subject, `addresses updated, serial ${next.serial}`);
    } catch (error) {
      if (!this.#stopped) log.error(subject, `addresses not updated: ${messageOf(error)}`);
      for (const alias of due) alias.dueAt = Math.min(alias.dueAt, clock.elapsed() + RETRY_SECONDS);
    }
  }

  /** TTLs count from the start of the round, so that names with the same one stay in the same round. */
  async #lookUp(alias: Alias, began: number): Promise<void> {
    if (this.#stopped) return;
    const { resolvers, log } = this.#context;
    const targets = finalTargets(alias.owner, alias.record, this.#shared.zoneFor);
    alias.isChained = !sameRdatas(alias.record, { rdatas: targets.map(({ name }) => name) });
    const lookups = await lookUpTargets(targets, (question) => resolvers.lookUp(question));
    const lastFault = alias.fault;
    alias.learn(lookups, began);
    const { contents, name } = this.#zone;
    if (alias.fault === lastFault || this.#stopped) return;
    const subject = { zone: name, op: `ALIAS ${formatName(alias.owner)}` };
    if (alias.fault === undefined) return log.notice(subject, "resolved again");
    if (lookups.some(hasAddress)) return log.warning(subject, `only partly resolved: ${alias.fault}`);
    const isServed = contents && alias.hasAddressesIn(contents);
    log.warning(subject, `${isServed ? "the last addresses are kept" : "there is no address yet"}: ${alias.fault}`);
  }

  /** By now the zone may have other ALIAS records than those that were looked up, and they have nothing to add yet. */
  #apply(current: Zone): Zone | undefined {
    if (this.#stopped) return undefined;
    const next = withAddresses(
      current,
      [...this.#aliases.values()].flatMap((alias) => alias.addressesFor(current)),
    );
    return next === current ? undefined : next;
  }
}
