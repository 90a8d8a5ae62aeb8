import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { InputError } from "../../../engine/problem.ts";
import { Flag, Rcode, Type } from "../../../engine/protocol.ts";
import { readSoa } from "../../../engine/soa.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import type { Remotes } from "../../client/remote/remotes.ts";
import type { Context } from "../../platform/context.ts";
import { given } from "../../platform/context.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import type { Service } from "../../platform/service.ts";
import { hasAddress } from "../../server/access/acl.ts";
import type { AuthorizedRequest } from "../../server/access/authorized-request.ts";
import type { Router } from "../../server/access/router.ts";
import type { TransferCounts } from "../../server/transfer/counts.ts";
import type { FileSource } from "../../zone/file-source.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { PurgeParts, ZoneStorage } from "../../zone/storage.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { StoreService } from "../store/service.ts";
import { ownSerialSteps } from "./own-serial.ts";
import { Secondary, type SecondaryContext } from "./secondary.ts";
import { readTimers, TimerStore, timerDatabase, writeTimers } from "./timer-store.ts";
import type { Timers } from "./timers.ts";
import { NEVER_TRIED } from "./timers.ts";

interface TransferEvents {
  /** A primary has vouched for the zone, or sent a new version. */
  refreshed: [zone: ManagedZone];
}

type Uses = Context<{
  zones: ZoneSet;
  files: FileSource;
  store: StoreService;
  remotes: Remotes;
  router: Router;
  counts: TransferCounts;
}>;

/** Makes the gateway a secondary: it ties incoming transfers, NOTIFY and timers to the life of each zone. */
export class SecondaryService extends EventEmitter<TransferEvents> implements Service, ZoneStorage {
  readonly holds = "timers";
  readonly #context: Uses & SecondaryContext;
  readonly #store: TimerStore;
  readonly #secondaries = new Map<ManagedZone, Secondary>();
  readonly #started = Promise.withResolvers<void>();
  #isStopped = false;

  constructor(context: Uses) {
    super();
    this.#store = new TimerStore(context);
    this.#context = given(context, {
      timerStore: this.#store,
      queue: new JobQueue(() => context.config.server.transfers),
      refreshed: (zone: ManagedZone) => this.emit("refreshed", zone),
    });
  }

  prepare(): void {
    const { zones, router, clock } = this.#context;
    this.#store.load();
    router.handlers.notify = (request) => this.#takeNotify(request);
    zones.steps.push(ownSerialSteps(this.#store, clock));
    zones.on("loaded", (zone) => this.#secondaries.get(zone)?.loaded());
    zones.on("added", (zone) => this.#takeRole(zone));
    zones.on("reconfigured", (zone, previous) => this.#reconfigured(zone, previous));
    zones.on("changed", (zone, commit) => this.#secondaries.get(zone)?.changed(commit));
    zones.on("removed", (zone) => this.#dropSecondary(zone));
  }

  start(): void {
    this.#started.resolve();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const zone of this.#secondaries.keys()) this.#dropSecondary(zone);
    await this.#store.close();
  }

  /** Asks the primaries now. Like the next, it settles when the attempt is over. */
  async refresh(zone: ManagedZone): Promise<void> {
    await this.#secondaryOf(zone).refresh({ urgent: true, evenIfFrozen: zone.frozen });
  }

  /** Takes the whole zone from a primary, whatever its serial. */
  async retransfer(zone: ManagedZone): Promise<void> {
    await this.#secondaryOf(zone).refresh({ urgent: true, whole: true, evenIfFrozen: zone.frozen });
  }

  /** In Unix seconds. Undefined for a zone that is no secondary. */
  nextRefresh(zone: ManagedZone): number | undefined {
    return this.#secondaries.get(zone)?.refreshAt;
  }

  notifiedOf({ name }: ManagedZone, serial: number): readonly string[] {
    const notified = this.#store.get(name)?.notified;
    return notified?.serial === serial ? notified.remotes : [];
  }

  noteNotified(zone: ManagedZone, serial: number, remote: string): void {
    const known = this.notifiedOf(zone, serial);
    if (this.#isStopped || known.includes(remote)) return;
    const timers = this.#store.get(zone.name) ?? NEVER_TRIED;
    this.#store.set(zone.name, { ...timers, notified: { serial, remotes: [...known, remote] } });
  }

  purge(name: string, parts: PurgeParts): void {
    if (parts.has("timers")) this.#setTimers(name, undefined);
  }

  purgeOrphans(parts: PurgeParts): void {
    for (const name of this.#store.names) if (!this.#context.zones.get(name)) this.purge(name, parts);
  }

  async backup(zones: Iterable<ManagedZone>, directory: string): Promise<void> {
    const database = timerDatabase(directory);
    try {
      await writeTimers(
        database,
        Array.from(zones, ({ name }) => [name, this.#store.get(name)]),
      );
    } finally {
      await database.end({ serving: true });
    }
  }

  /** Call it after the zones' contents are restored. */
  restore(zones: Iterable<ManagedZone>, directory: string): void {
    const database = timerDatabase(directory);
    try {
      const saved = readTimers(database);
      for (const { name } of zones) this.#setTimers(name, saved.get(name));
    } finally {
      database.close();
    }
  }

  #setTimers(name: string, timers: Timers | undefined): void {
    const zone = this.#context.zones.get(name);
    this.#store.set(name, timers);
    if (zone) this.#secondaries.get(zone)?.plan();
  }

  #secondaryOf(zone: ManagedZone): Secondary {
    const secondary = this.#secondaries.get(zone);
    if (secondary) return secondary;
    throw new InputError({ cause: `${zone.name} is not a secondary zone`, fix: "give it a master" });
  }

  #takeRole(zone: ManagedZone): void {
    if (this.#isStopped) return;
    if (zone.config.master.length > 0) {
      this.#secondaries.set(zone, new Secondary(zone, this.#context, this.#started.promise));
    } else {
      zone.expiresAt = undefined;
      const { notified, triedAt, expiresAt, ownSerial } = this.#store.get(zone.name) ?? {};
      const wasSecondary = (triedAt ?? expiresAt ?? ownSerial) !== undefined;
      if (wasSecondary || !notified) this.#store.set(zone.name, notified && { ...NEVER_TRIED, notified });
    }
  }

  #dropSecondary(zone: ManagedZone): void {
    this.#secondaries.get(zone)?.stop();
    this.#secondaries.delete(zone);
  }

  #reconfigured(zone: ManagedZone, previous: ZoneConfig): void {
    const secondary = this.#secondaries.get(zone);
    if (secondary === undefined || zone.config.master.length === 0) {
      this.#dropSecondary(zone);
      // As a primary it may change, and a later IXFR would then start from records that we no longer have.
      zone.primarySerial = undefined;
      this.#takeRole(zone);
    } else {
      if (!isDeepStrictEqual(zone.config.master, previous.master)) secondary.primariesChanged();
      // What we knew of the primary's serial has not been kept up.
      if (!previous["dnssec-signing"]) zone.primarySerial = undefined;
      secondary.plan();
    }
  }

  async #takeNotify(request: AuthorizedRequest): Promise<void> {
    const { zone, message, client, subject } = request;
    const secondary = this.#secondaries.get(zone);
    // RFC 1996 §3.7, §3.11: the serial is a hint that may save a query, and is never trusted further.
    const soa = message.answers.find(({ type }) => type === Type.SOA);
    const serial = soa && readSoa(soa.rdata).serial;
    const isKnown = serial !== undefined && zone.contents !== undefined && serial === zone.primarySerial;
    const verdict = !secondary ? ", ignored as the zone has no master" : isKnown ? ", which we have" : "";
    this.#context.log.throttled("info", subject, `serial ${serial ?? "not given"}${verdict}`);
    const senders = new Set(
      zone.config.master.flatMap((primary) => (hasAddress(primary, client.address) ? primary.id : [])),
    );
    if (!isKnown) secondary?.notified({ senders, serial });
    // RFC 1996 §4.7.
    const head = request.head(Rcode.NOERROR);
    await request.send(encodeMessage({ ...head, flags: head.flags | Flag.AA }));
  }
}
