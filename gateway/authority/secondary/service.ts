import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { InputError } from "../../../engine/problem.ts";
import { Flag, Rcode, Type } from "../../../engine/protocol.ts";
import { readSoa } from "../../../engine/soa.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import { Remotes } from "../../client/remote/remotes.ts";
import type { Gateway } from "../../gateway.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import type { Service } from "../../platform/service.ts";
import { hasAddress } from "../../server/access/acl.ts";
import type { AuthorizedRequest } from "../../server/access/authorized-request.ts";
import { Router } from "../../server/access/router.ts";
import { type TransferCount, TransferCounts } from "../../server/transfer/counts.ts";
import { Notifier } from "../../server/transfer/notifier.ts";
import { type OutgoingContext, serveTransfer } from "../../server/transfer/outgoing.ts";
import type { Commit } from "../../zone/commit.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { ownSerialSteps } from "./own-serial.ts";
import { Secondary, type SecondaryContext } from "./secondary.ts";
import { readTimers, TimerStore, timerDatabase, writeTimers } from "./timer-store.ts";
import type { Timers } from "./timers.ts";

/** In Unix seconds. Undefined is never. */
interface ZoneTimers {
  readonly refreshAt: number | undefined;
  readonly expiresAt: number | undefined;
  /** When a primary last vouched for our copy. */
  readonly confirmedAt: number | undefined;
  readonly notifyAt: number | undefined;
}

interface TransferEvents {
  /** A primary has vouched for the zone, or sent a new version. */
  refreshed: [zone: ManagedZone];
}

/** Makes the gateway a primary and a secondary: it ties transfers, NOTIFY and timers to the life of each zone. */
export class TransferService extends EventEmitter<TransferEvents> implements Service {
  readonly router: Router;
  readonly remotes: Remotes;
  readonly #gateway: Gateway;
  readonly #notifier: Notifier;
  readonly #store: TimerStore;
  readonly #secondaryContext: SecondaryContext;
  readonly #outgoingContext: OutgoingContext;
  readonly #counts = new TransferCounts();
  readonly #secondaries = new Map<ManagedZone, Secondary>();
  readonly #outgoingFrozen = new WeakSet<ManagedZone>();
  readonly #started = Promise.withResolvers<void>();
  #state: "starting" | "running" | "stopped" = "starting";

  constructor(gateway: Gateway) {
    super();
    this.#gateway = gateway;
    this.router = new Router(gateway, this.#counts);
    this.remotes = new Remotes(gateway);
    this.#notifier = new Notifier(gateway, this.remotes);
    this.#store = new TimerStore(gateway.config.database["timer-db"], gateway.clock, gateway.log);
    this.#outgoingContext = { clock: gateway.clock, log: gateway.log, store: gateway.store, heldBytes: 0 };
    this.#secondaryContext = {
      gateway,
      remotes: this.remotes,
      store: this.#store,
      counts: this.#counts,
      queue: new JobQueue(() => gateway.config.server.transfers),
      refreshed: (zone) => this.emit("refreshed", zone),
    };
  }

  prepare(): void {
    const { dispatcher, updates, zones } = this.#gateway;
    const { handlers } = this.router;
    this.#store.load();
    dispatcher.stateful = (request) => this.router.route(request);
    handlers.transfer = (request) => this.#serveTransfer(request);
    handlers.notify = (request) => this.#takeNotify(request);
    handlers.update = (request) => updates.handle(request);
    zones.steps.push(ownSerialSteps(this.#store, this.#gateway.clock));
    zones.on("loaded", (zone) => this.#secondaries.get(zone)?.loaded());
    zones.on("added", (zone) => this.#takeRole(zone));
    zones.on("reconfigured", (zone, previous) => this.#reconfigured(zone, previous));
    zones.on("changed", (zone, commit) => this.#changed(zone, commit));
    zones.on("removed", (zone) => this.#dropSecondary(zone));
  }

  start(): void {
    this.#state = "running";
    this.#started.resolve();
    // RFC 1996 §4.1: a secondary may have missed a change made just before the last stop.
    for (const zone of this.#gateway.zones) this.#announce(zone);
  }

  /** An idle connection may have been checked against certificates that are no longer trusted. */
  reconfigure(): void {
    this.remotes.connections.closeIdle();
  }

  async stop(): Promise<void> {
    this.#state = "stopped";
    for (const zone of this.#secondaries.keys()) this.#dropSecondary(zone);
    this.#notifier.stop();
    this.remotes.connections.stop();
    await this.#store.close();
  }

  /** Asks the primaries now. Like the next two, it settles when the attempt is over. */
  async refresh(zone: ManagedZone): Promise<void> {
    await this.#secondaryOf(zone).refresh({ urgent: true });
  }

  /** Takes the whole zone from a primary, whatever its serial. */
  async retransfer(zone: ManagedZone): Promise<void> {
    await this.#secondaryOf(zone).refresh({ urgent: true, whole: true });
  }

  async notify(zone: ManagedZone): Promise<void> {
    const failures = await this.#notifier.notify(zone);
    if (failures.length > 0) throw new Error(failures.join(", and "));
  }

  timers(zone: ManagedZone): ZoneTimers {
    const secondary = this.#secondaries.get(zone);
    return {
      refreshAt: secondary?.refreshAt,
      expiresAt: zone.contents && zone.expiresAt,
      confirmedAt: secondary?.timers.confirmedAt,
      notifyAt: this.#notifier.nextAt(zone),
    };
  }

  counts(): TransferCount[] {
    return this.#counts.list();
  }

  freezeOutgoing(zone: ManagedZone, frozen: boolean): void {
    if (frozen) this.#outgoingFrozen.add(zone);
    else this.#outgoingFrozen.delete(zone);
  }

  isOutgoingFrozen(zone: ManagedZone): boolean {
    return this.#outgoingFrozen.has(zone);
  }

  /** Forgets the timers of a zone, which need not be one that we serve. */
  purge(name: string): void {
    this.#setTimers(name, undefined);
  }

  /** Forgets the timers of zones that we do not serve, and returns their names. */
  purgeOrphans(): string[] {
    const orphans = this.#store.names.filter((name) => this.#gateway.zones.get(name) === undefined);
    for (const name of orphans) this.purge(name);
    return orphans;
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
    const zone = this.#gateway.zones.get(name);
    this.#store.set(name, timers);
    if (zone) this.#secondaries.get(zone)?.plan();
  }

  #secondaryOf(zone: ManagedZone): Secondary {
    const secondary = this.#secondaries.get(zone);
    if (secondary) return secondary;
    throw new InputError({ cause: `${zone.name} is not a secondary zone`, fix: "give it a master" });
  }

  #takeRole(zone: ManagedZone): void {
    if (this.#state === "stopped") return;
    if (zone.config.master.length > 0) {
      this.#secondaries.set(zone, new Secondary(zone, this.#secondaryContext, this.#started.promise));
    } else {
      zone.expiresAt = undefined;
      this.#store.set(zone.name, undefined);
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
    const newcomers = zone.config.notify.filter(({ id }) => !previous.notify.some((known) => known.id === id));
    this.#announce(zone, newcomers);
  }

  #changed(zone: ManagedZone, commit: Commit): void {
    this.#secondaries.get(zone)?.changed(commit);
    const isNews = zone.config.notify.length > 0 && zone.contents?.serial !== commit.before?.serial;
    if (isNews && !commit.remote?.["block-notify-after-transfer"]) this.#announce(zone);
  }

  #announce(zone: ManagedZone, remotes = zone.config.notify): void {
    if (this.#state === "running" && zone.contents && remotes.length > 0) void this.#notifier.notify(zone, remotes);
  }

  async #serveTransfer(request: AuthorizedRequest): Promise<void> {
    let isServed = false;
    try {
      isServed = await serveTransfer(request, this.#outgoingContext, this.isOutgoingFrozen(request.zone));
    } finally {
      this.#counts.add("outgoing", request.message.questions[0].type, isServed ? "ok" : "failed");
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
    this.#gateway.log.throttled("info", subject, `serial ${serial ?? "not given"}${verdict}`);
    const senders = new Set(
      zone.config.master.flatMap((primary) => (hasAddress(primary, client.address) ? primary.id : [])),
    );
    if (!isKnown) void secondary?.refresh({ news: { senders, serial }, urgent: true });
    // RFC 1996 §4.7.
    const head = request.head(Rcode.NOERROR);
    await request.send(encodeMessage({ ...head, flags: head.flags | Flag.AA }));
  }
}
