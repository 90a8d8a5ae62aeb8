import type { EventEmitter } from "node:events";
import type { ApexKsks } from "../../../engine/dnssec/apex-ksks.ts";
import { canonicalText } from "../../../engine/name.ts";
import { messageOf } from "../../../engine/problem.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import { onlyRelays } from "../../../schema/config/rules/resolvers.ts";
import type { EdgeSettings } from "../../../schema/edge/head.ts";
import type { Refusal } from "../../../schema/edge/protocol.ts";
import { EdgeClient, type EdgeTarget } from "../../client/edge/client.ts";
import type { Directory } from "../../client/edge/directory.ts";
import { downloadKsks } from "../../client/edge/download.ts";
import { edgeTarget, publisherId } from "../../client/edge/target.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import type { Service } from "../../platform/service.ts";
import type { SpecOf } from "../../server/module/portable.ts";
import { whyNotPublished } from "../../server/module/portable.ts";
import type { LoadedList } from "../../zone/blocklist-job.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import { ForeignKsk } from "../dnssec/keys/earlier-ksk.ts";
import { contentsOf, type DesiredState, desiredState, type LocalZone } from "./desired-state.ts";
import { desiredForwarding } from "./forwarding.ts";
import { describeChange, isSameSettings, type Outcome, Publisher } from "./publisher.ts";
import { EXPIRY_SLACK } from "./reconcile.ts";
import { type EdgeStatus, LagBook } from "./status.ts";

/** KV takes one write a second to the head's key. Commits within that time travel together. */
const MIN_INTERVAL = 1;
const MAX_BACKOFF = 60;
/** With nothing to publish, the edge is still compared this often: another publisher may have changed it. */
const CHECK_INTERVAL = 60;
const COLLECT_INTERVAL = 3600;
const ZONES_LOGGED = 20;
/** A zone's first KSK waits this long at most to hear what the edge has. */
const LOOK_SECONDS = 2;

type Uses = Context<{
  configPath: string;
  zones: ZoneSet;
  specOf: SpecOf;
  blocklists: Pick<EventEmitter<{ changed: [] }>, "on"> & { loaded(id: string): LoadedList | undefined };
  /** Why the zone's keys must not replace those that the edge has. */
  objectionToKeys(zone: ManagedZone, atEdge: ApexKsks): Refusal | undefined;
}>;

/**
 * Keeps the edge like the gateway, in the background. Each round compares the two and sends the difference, so there
 * is no queue to lose: a retry, a restart and a burst of commits are all the same case.
 */
export class PublishService implements Service {
  readonly #context: Uses;
  readonly #target: EdgeTarget | undefined;
  readonly #publisher = new Publisher();
  readonly #stopping = new AbortController();
  readonly #lag = new LagBook();
  /** The zones that are to replace the edge's whatever its serial, until a round has carried them. */
  readonly #forced = new Set<string>();
  #look: { readonly until: number; readonly directory: Promise<Directory | undefined> } | undefined;
  #started = false;
  #timer: Timer | undefined;
  #round: Promise<void> | undefined;
  #collection: Promise<unknown> | undefined;
  #woken = false;
  #notBefore = 0;
  #failures = 0;
  #error: string | undefined;
  #last: Outcome | undefined;
  #sentSettings: EdgeSettings | undefined;
  #collectAt = 0;
  #owesCollection = false;

  /** `target` stands in for the edge that the config names. */
  constructor(context: Uses, target?: EdgeTarget) {
    this.#context = context;
    this.#target = target;
  }

  /** Zones that the gateway lacks leave the edge, so this comes after every service that declares zones. */
  start(): void {
    const { zones, clock } = this.#context;
    this.#started = true;
    zones.on("changed", ({ name }) => this.#url && this.#lag.changed(name, clock.elapsed()));
    zones.on("changed", (zone, { previous }) => {
      // Only a forced transfer, a restore or a new start after expiry takes a serial back.
      if (previous && zone.contents && isLaterSerial(previous.serial, zone.contents.serial)) this.insist(zone);
    });
    for (const event of ["added", "changed", "reconfigured", "removed"] as const) zones.on(event, () => this.#wake());
    this.#context.blocklists.on("changed", () => this.#wake());
    this.#begin();
  }

  /** A reload may mend what made publishing fail, so it ends the back-off. */
  reloaded(): void {
    if (this.#failures > 0) this.#notBefore = 0;
    this.#failures = 0;
    this.#woken = false;
    this.#wake();
  }

  /** Resolves when the work under way is over, however it went. */
  async settled(): Promise<void> {
    await this.#round;
    await this.#collection;
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#timer?.cancel();
    await this.settled();
  }

  /** Undefined when there is no edge. */
  status(): EdgeStatus | undefined {
    const { zones, clock } = this.#context;
    if (!this.#url) return undefined;
    const zoneStatus = this.#lag.report(zones, this.#whyNotPublished, this.#last, clock.elapsed());
    return { url: this.#url, version: this.#last?.head.version, error: this.#error, zones: zoneStatus };
  }

  /** Publishes the zone even over a later serial or a rollback. */
  insist({ name }: ManagedZone): void {
    if (!this.#url) return;
    this.#forced.add(name);
    this.#wake();
  }

  holdsForKeys({ name }: ManagedZone): boolean {
    return this.#last?.held.get(name) instanceof ForeignKsk;
  }

  /** The keys that the edge signs the zone with. Undefined if it has none, or does not tell in time. */
  async ksksOf({ name }: ManagedZone): Promise<ApexKsks | undefined> {
    const { config, clock } = this.#context;
    if (!this.#url) return undefined;
    const client = (): EdgeClient =>
      new EdgeClient(this.#target ?? edgeTarget(config), AbortSignal.timeout(1000 * LOOK_SECONDS));
    if (this.#look === undefined || clock.elapsed() > this.#look.until) {
      const read = async (): Promise<Directory> => (await this.#publisher.read(client())).directory;
      this.#look = { until: clock.elapsed() + CHECK_INTERVAL, directory: read().catch(() => undefined) };
    }
    const contents = (await this.#look.directory)?.zones.get(name)?.contents;
    return contents && downloadKsks(client(), contents).catch(() => undefined);
  }

  publishes(zone: LocalZone): boolean {
    return this.#url !== undefined && this.#whyNotPublished(zone) === undefined;
  }

  /** Whether the edge serves the zone, and is not known to have this serial or a later one. */
  lacks(zone: LocalZone, serial: number): boolean {
    const published = this.#last?.directory.zones.get(canonicalText(zone.config.domain))?.contents?.serial;
    return this.publishes(zone) && (published === undefined || isLaterSerial(serial, published));
  }

  readonly #whyNotPublished = ({ config }: LocalZone): string | undefined =>
    whyNotPublished(config, this.#context.config, this.#context.specOf);

  readonly #keyCheckOf = (name: string): ((atEdge: ApexKsks) => Refusal | undefined) | undefined => {
    const { zones, objectionToKeys } = this.#context;
    const zone = zones.get(name);
    return zone?.config["dnssec-signing"] ? (atEdge) => objectionToKeys(zone, atEdge) : undefined;
  };

  get #url(): string | undefined {
    const { config } = this.#context;
    return onlyRelays(config) ? undefined : (this.#target?.url ?? config.edge.url);
  }

  #wake(): void {
    if (!this.#started || this.#woken) return;
    this.#woken = true;
    if (!this.#round) this.#schedule(0);
  }

  #schedule(seconds: number): void {
    this.#timer?.cancel();
    if (this.#stopping.signal.aborted) return;
    const { clock } = this.#context;
    this.#timer = clock.after(Math.max(seconds, this.#notBefore - clock.elapsed()), () => this.#begin());
  }

  #begin(): void {
    this.#woken = false;
    if (!this.#url) return;
    this.#round = this.#run().then((next) => {
      this.#round = undefined;
      this.#schedule(this.#woken ? 0 : next);
    });
  }

  /** Returns the seconds until the next round. */
  async #run(): Promise<number> {
    const { config, configPath, clock, zones, log, specOf } = this.#context;
    try {
      const client = new EdgeClient(this.#target ?? edgeTarget(config), this.#stopping.signal);
      const complete = zones.awaited.size === 0;
      const forwarding = desiredForwarding(config, ({ id }) => this.#context.blocklists.loaded(id));
      const desired = { ...desiredState(config, publisherId(config, configPath), zones, specOf), complete, forwarding };
      const now = clock.now();
      this.#lag.sending(desired, clock.elapsed());
      // Two gateways differ in their settings, if only in identity, and would otherwise take turns for ever.
      const keepSettings = this.#sentSettings && isSameSettings(this.#sentSettings, desired.settings);
      const forced = new Set(this.#forced.values().filter((name) => desired.zonesByName.get(name)?.zone));
      const keyCheckOf = this.#keyCheckOf;
      const outcome = await this.#publisher.publish(client, desired, { now, keepSettings, forced, keyCheckOf });
      // A request that came during the round may be for a version that it did not carry.
      for (const name of this.#forced) {
        const zone = zones.get(name);
        if (!zone || (forced.has(name) && zone.contents === desired.zonesByName.get(name)?.zone))
          this.#forced.delete(name);
      }
      this.#record(outcome, desired);
      this.#notBefore = clock.elapsed() + (outcome.committed ? MIN_INTERVAL : 0);
      this.#owesCollection ||= outcome.committed;
      if (this.#owesCollection) this.#collect(client);
      return nextCheck(outcome, desired, clock.now());
    } catch (error) {
      const delay = Math.min(2 ** this.#failures++, MAX_BACKOFF);
      const isNews = this.#error !== messageOf(error) && !this.#stopping.signal.aborted;
      this.#error = messageOf(error);
      if (isNews) log.warning({ op: "edge" }, `publishing failed and will be retried: ${this.#error}`);
      this.#notBefore = clock.elapsed() + delay;
      return delay;
    }
  }

  #record(outcome: Outcome, desired: DesiredState): void {
    const { log } = this.#context;
    const { head, changes, held, sentPages } = outcome;
    for (const [zone, { cause, fix }] of held) {
      if (this.#last?.held.get(zone)?.cause !== cause)
        log.warning({ zone, op: "edge" }, `not published: ${cause}; ${fix}`);
    }
    if (changes.length <= ZONES_LOGGED) {
      for (const change of changes) log.info({ zone: change.name, op: "edge" }, describeChange(change));
    }
    if (outcome.committed) log.info({ op: "edge" }, `published version ${head.version}, pages sent: ${sentPages}`);
    else if (this.#error) log.info({ op: "edge" }, "reached again, and up to date");
    this.#lag.arrived(
      ({ name, zone }) => !zone || contentsOf(zone).root === outcome.directory.zones.get(name)?.contents?.root,
    );
    this.#last = outcome;
    this.#look = undefined;
    this.#sentSettings = desired.settings;
    this.#failures = 0;
    this.#error = undefined;
  }

  /** Runs beside later rounds, which it must not delay. */
  #collect(client: EdgeClient): void {
    const { clock, log } = this.#context;
    if (clock.elapsed() < this.#collectAt) return;
    this.#collectAt = clock.elapsed() + COLLECT_INTERVAL;
    this.#owesCollection = false;
    const comeBack = (): void => {
      this.#owesCollection = true;
    };
    this.#collection = client.collect({ whenKvIsBehind: comeBack }).catch((error) => {
      comeBack();
      if (!this.#stopping.signal.aborted)
        log.warning({ op: "edge" }, `old versions were not collected: ${messageOf(error)}`);
    });
  }
}

/** A refresh moves a secondary zone's expiry with no commit, so the round comes well before the edge's runs out. */
function nextCheck({ directory }: Outcome, { zonesByName }: DesiredState, now: number): number {
  let wait = CHECK_INTERVAL;
  for (const { name, zone } of zonesByName.values()) {
    const expiresAt = zone && directory.zones.get(name)?.expiresAt;
    if (expiresAt) wait = Math.min(wait, Math.max((expiresAt - now) * EXPIRY_SLACK, MIN_INTERVAL));
  }
  return wait;
}
