import type { ApexKsks } from "../../../../engine/dnssec/apex-ksks.ts";
import { keyTag } from "../../../../engine/dnssec/keys/dnskey.ts";
import { phaseOf } from "../../../../engine/dnssec/keys/key.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { parseName } from "../../../../engine/name.ts";
import { InputError, messageOf } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import { type Policy, zoneFromTemplate } from "../../../../schema/config/config.ts";
import type { Remotes } from "../../../client/remote/remotes.ts";
import type { Timer } from "../../../platform/clock.ts";
import type { Context } from "../../../platform/context.ts";
import { given } from "../../../platform/context.ts";
import { JobQueue } from "../../../platform/job-queue.ts";
import type { Service } from "../../../platform/service.ts";
import type { Commit, ManagedZone } from "../../../zone/managed-zone.ts";
import type { PurgeParts, ZoneStorage } from "../../../zone/storage.ts";
import type { ZoneSet } from "../../../zone/zone-set.ts";
import type { PublishService } from "../../publish/service.ts";
import type { DnssecEvents } from "../events.ts";
import { withKeyBackup } from "./backup.ts";
import { KeyDatabase } from "./database.ts";
import { conflictWithEdge, ForeignKsk, refuseIfKskExists } from "./earlier-ksk.ts";
import { KeyRing, keyPolicyOf } from "./key-ring.ts";
import type { Keyset } from "./keyset.ts";
import { Takeover } from "./knot/takeover.ts";
import { askForDs, type ParentDs } from "./parent.ts";
import { KeyScheduler, type SchedulerContext } from "./scheduler.ts";
import { type Timeline, timelineOf } from "./timeline.ts";

const ZONES_ASKING_AT_ONCE = 8;
/** A crash makes a wait longer by at most this. */
const SAVE_SECONDS = 10 * 60;

type Uses = Context<{ zones: ZoneSet; remotes: Remotes; edge: PublishService; events: DnssecEvents }>;

/** Gives each signed zone its keys, and replaces them on time. */
export class KeyService implements Service, ZoneStorage {
  readonly holds = "keys";
  readonly #context: Uses;
  readonly #database: KeyDatabase;
  readonly #takeover: Takeover;
  readonly #schedulerContext: SchedulerContext;
  readonly #schedulers = new Map<ManagedZone, KeyScheduler>();
  /** The zones that are out of service for want of their KSK, and why. */
  readonly #heldBack = new WeakMap<ManagedZone, ForeignKsk>();
  /** What the edge had when it showed that a zone's first KSK should never have been made. */
  readonly #atEdge = new WeakMap<ManagedZone, ApexKsks>();
  #saving: Timer | undefined;
  #stopped = false;

  constructor(context: Uses) {
    this.#context = context;
    this.#database = new KeyDatabase(context.config.database["kasp-db"], context.config.knotPlaces.keys);
    this.#takeover = new Takeover(context, this.#database);
    this.#schedulerContext = given(context, {
      queue: new JobQueue(() => ZONES_ASKING_AT_ONCE),
      saveSoon: () => this.#saveSoon(),
    });
  }

  prepare(): void {
    const { zones } = this.#context;
    zones.steps.push({
      complete: (commit, given) => {
        const next = commit.previous ? given : this.#takeover.firstVersion(commit, given);
        return commit.zone.config["dnssec-signing"] ? this.#beforeSigning(commit, next) : next;
      },
      unchanged: ({ zone }) => this.#schedulers.get(zone)?.committed(),
    });
    zones.on("changed", (zone) => this.#schedulers.get(zone)?.committed());
    zones.on("loaded", (zone) => zone.contents && this.#heldBack.delete(zone));
    zones.on("removed", (zone) => this.#dismiss(zone));
    zones.on("reconfigured", (zone, previous) => {
      const scheduler = this.#schedulers.get(zone);
      if (zone.config["dnssec-signing"] && !scheduler?.isOnline) scheduler?.reconfigured(previous);
      else this.#dismiss(zone);
    });
  }

  start(): void {
    for (const zone of this.#context.zones) {
      if (!zone.contents) void zone.firstLoad.then(() => zone.contents || this.#takeover.explainMissing(zone));
    }
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#saving?.cancel();
    for (const scheduler of this.#schedulers.values()) scheduler.stop();
    await Promise.all(this.#schedulers.keys().map((zone) => zone.settled()));
    await this.#saveProgress([...this.#schedulers.values()]);
    await this.#database.close();
  }

  /**
   * For a commit that is signing `contents` or, with `online`, for a module that signs answers by that policy.
   * In a signed zone, a module gets those of the version being served. The object is the same until they change.
   */
  async keysetFor(zone: ManagedZone, contents: Zone, online?: Policy): Promise<Keyset> {
    if (!online) return this.#schedulerOf(zone).manager.keysetFor(contents, zone.contents);
    if (zone.config["dnssec-signing"]) {
      const { servedKeyset } = this.#schedulerOf(zone).manager;
      if (servedKeyset) return servedKeyset;
      throw new InputError({ cause: `${zone.name} has not been signed yet`, fix: "load it first" });
    }
    return zone.exclusively(async () => {
      const scheduler = this.#schedulerOf(zone, online);
      await this.#guardFirstKsk(zone, scheduler, [contents]);
      const keyset = await scheduler.manager.keysetFor(contents, undefined);
      scheduler.committed();
      return keyset;
    });
  }

  /** Why the zone's keys keep it out of service, or keep it from being signed. */
  whyHeldBack(zone: ManagedZone): InputError | undefined {
    return this.#heldBack.get(zone);
  }

  /** Why the zone must not replace what the edge has. If its KSK is the later one, it leaves port 53 as well. */
  objectionTo(zone: ManagedZone, atEdge: ApexKsks): InputError | undefined {
    const { ring } = this.#schedulerOf(zone).manager;
    const conflict = conflictWithEdge(ring, atEdge, zone.contents?.rrset(zone.origin, Type.DNSKEY)?.rdatas);
    const ksks = ring.keys.filter(({ ksk }) => ksk);
    if (conflict && ksks.length > 0 && ksks.every(({ timers }) => (timers.created ?? 0) >= atEdge.signedAt)) {
      this.#atEdge.set(zone, atEdge);
      this.#heldBack.set(zone, conflict);
      this.#context.log.error({ zone: zone.name, op: "DNSSEC" }, `no longer served: ${conflict.message}`);
      zone.withdraw().catch(() => {});
    }
    return conflict;
  }

  /** Lets a zone that another KSK holds back begin a new chain of trust. Any other zone keeps its keys. */
  async startAfresh(zone: ManagedZone): Promise<void> {
    const { edge, clock } = this.#context;
    if (!this.#heldBack.has(zone) && !edge.holdsForKeys(zone)) return;
    const { manager } = this.#schedulerOf(zone);
    await zone.exclusively(() => manager.update({ afreshAt: Math.ceil(clock.now()) }));
    // With the keys, the journal and so the serial may have been lost.
    edge.insist(zone);
  }

  /** Signs with the keys as they are stored now. A zone that they kept out of service is loaded. */
  async load(zone: ManagedZone): Promise<void> {
    const scheduler = this.#schedulerOf(zone);
    if (!zone.contents) await zone.reload(true);
    if (!zone.contents) throw new InputError({ cause: "the zone could not be loaded", fix: "see the log for why" });
    await scheduler.commit(() => scheduler.manager.forgetKeyset());
  }

  async rollover(zone: ManagedZone, kind: "ksk" | "zsk"): Promise<void> {
    const scheduler = this.#schedulerOf(zone);
    await scheduler.commit(() => scheduler.manager.rollover(kind));
  }

  async kskSubmitted(zone: ManagedZone, dsTtl?: number): Promise<void> {
    const scheduler = this.#schedulerOf(zone);
    await scheduler.commit(() => scheduler.manager.confirm(undefined, dsTtl));
  }

  timeline(zone: ManagedZone): Timeline {
    const scheduler = this.#schedulers.get(zone);
    return scheduler ? timelineOf(scheduler.manager) : { keys: [], next: undefined };
  }

  /** The paths of the private keys that the zone needs now or later. A token has none. */
  keyFiles(zone: ManagedZone): string[] {
    const { "offline-ksk": offline } = keyPolicyOf(zone.config);
    if (!this.#schedulers.has(zone)) return [];
    const now = this.#context.clock.now();
    const ring = this.#ringOf(zone.name);
    return ring.keys
      .filter((key) => !key.publicOnly && (key.zsk || !offline) && phaseOf(key, now) !== "removed")
      .flatMap((key) => ring.pemFilesOf(key)?.pathOf(key.id) ?? []);
  }

  /** Asks each parent of the zone's `ksk-submission` for its DS records. */
  async parentDs(zone: ManagedZone): Promise<ParentDs[]> {
    const parents = keyPolicyOf(zone.config)["ksk-submission"]?.parent ?? [];
    const { remotes, clock } = this.#context;
    const held = this.#ringOf(zone.name).keys.filter((key) => phaseOf(key, clock.now()) !== "removed");
    // An offline KSK, or another signer's, is known only from the zone.
    const served = zone.contents?.rrset(zone.origin, Type.DNSKEY)?.rdatas ?? [];
    const keys = [...held, ...served.map((dnskey) => ({ dnskey }))];
    return Promise.all(parents.map((parent) => askForDs(remotes, parent, zone.origin, keys)));
  }

  /** Deletes the keys of a zone, which need not be served. If it is signed again, it gets new ones. */
  async purge(zoneName: string, parts: PurgeParts): Promise<void> {
    if (!parts.has("kaspdb")) return;
    const zone = this.#context.zones.get(zoneName);
    const remove = async (): Promise<void> => {
      const ring = this.#ringOf(zoneName);
      const purged = [...(ring.state.purged ?? []), ...ring.keys.map(({ dnskey }) => keyTag(dnskey))];
      if (ring.keys.length > 0) await ring.clear({ purged, takenOver: ring.state.takenOver });
    };
    return zone ? zone.exclusively(remove) : remove();
  }

  async purgeOrphans(parts: PurgeParts): Promise<void> {
    for (const name of this.#database.zones()) if (!this.#context.zones.get(name)) await this.purge(name, parts);
  }

  async backup(zones: readonly ManagedZone[], directory: string): Promise<void> {
    await withKeyBackup(directory, async (backup) => {
      for (const zone of zones) await zone.exclusively(() => backup.save(this.#ringOf(zone.name)));
    });
  }

  async restore(zones: readonly ManagedZone[], directory: string): Promise<void> {
    await withKeyBackup(directory, async (backup) => {
      for (const zone of zones) {
        if (await zone.exclusively(() => backup.restore(this.#ringOf(zone.name))))
          this.#schedulers.get(zone)?.wakeSoon();
      }
    });
  }

  async #beforeSigning(commit: Commit, next: Zone): Promise<Zone> {
    const { zone, previous } = commit;
    const scheduler = this.#schedulerOf(zone);
    await this.#guardFirstKsk(zone, scheduler, [next, previous]);
    if (!commit.before) this.#takeover.refuseIfKnotMovedOn(zone, scheduler.manager.ring.state, next);
    return next;
  }

  async #guardFirstKsk(zone: ManagedZone, { manager }: KeyScheduler, versions: (Zone | undefined)[]): Promise<void> {
    const { zones, edge } = this.#context;
    await manager.refresh();
    const { ring, needsFirstKsk } = manager;
    try {
      if (needsFirstKsk) refuseIfKskExists(ring, { versions, knotJournal: this.#takeover.apexRecords(zone), zones });
      const atEdge = this.#atEdge.get(zone) ?? (needsFirstKsk ? await edge.ksksOf(zone) : undefined);
      const conflict = atEdge && conflictWithEdge(ring, atEdge);
      if (conflict) throw conflict;
    } catch (error) {
      if (error instanceof ForeignKsk) this.#heldBack.set(zone, error);
      throw error;
    }
    this.#atEdge.delete(zone);
    this.#heldBack.delete(zone);
  }

  #schedulerOf(zone: ManagedZone, online?: Policy): KeyScheduler {
    const known = this.#schedulers.get(zone);
    if (known) return known;
    if (!zone.config["dnssec-signing"] && !online) {
      throw new InputError({ cause: `${zone.name} is not signed here`, fix: "turn dnssec-signing on" });
    }
    const ring = new KeyRing(this.#database, zone.origin, online ?? zone.config["dnssec-policy"]);
    const scheduler = new KeyScheduler(zone, ring, this.#schedulerContext);
    this.#schedulers.set(zone, scheduler);
    if (this.#stopped) scheduler.stop();
    return scheduler;
  }

  /** Of a zone that is no longer declared, the keystore is taken to be the default template's. */
  #ringOf(name: string): KeyRing {
    const { zones, config } = this.#context;
    const settings = zones.get(name)?.config ?? zoneFromTemplate(config, parseName(name));
    return new KeyRing(this.#database, settings.domain, keyPolicyOf(settings));
  }

  #dismiss(zone: ManagedZone): void {
    const scheduler = this.#schedulers.get(zone);
    if (!scheduler) return;
    scheduler.stop();
    if (scheduler.isWaiting) void this.#saveProgress([scheduler]);
    this.#schedulers.delete(zone);
  }

  #saveSoon(): void {
    if (this.#stopped) return;
    this.#saving ??= this.#context.clock.after(SAVE_SECONDS, () => {
      const waiting = [...this.#schedulers.values()].filter((scheduler) => scheduler.isWaiting);
      this.#saving = undefined;
      void this.#saveProgress(waiting);
      if (waiting.length > 0) this.#saveSoon();
    });
  }

  async #saveProgress(schedulers: readonly KeyScheduler[]): Promise<void> {
    try {
      await this.#database.saveProgress(
        schedulers.flatMap(({ manager: { ring, time } }) =>
          time.progress ? [[ring.name, time.progress] as const] : [],
        ),
      );
    } catch (error) {
      this.#context.log.warning({ op: "DNSSEC" }, `waits will begin again after a restart: ${messageOf(error)}`);
    }
  }
}
