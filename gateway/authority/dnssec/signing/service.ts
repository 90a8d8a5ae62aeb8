import { isDeepStrictEqual } from "node:util";
import { earliestExpiration } from "../../../../engine/dnssec/expiry.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { InputError, messageOf } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import type { Timer } from "../../../platform/clock.ts";
import type { Context } from "../../../platform/context.ts";
import type { Service } from "../../../platform/service.ts";
import { UPKEEP } from "../../../zone/intent.ts";
import type { Commit, ManagedZone } from "../../../zone/managed-zone.ts";
import type { ZoneSet } from "../../../zone/zone-set.ts";
import type { DnssecEvents } from "../events.ts";
import type { KeyService } from "../keys/service.ts";
import { prepareDigest, settleDigest, verifyDigest } from "./digests.ts";
import { refreshesSignatures, refreshTiming } from "./policy-rules.ts";
import { type Purpose, type SignedState, Signing } from "./signing.ts";
import { validationFault } from "./validation.ts";

type Uses = Context<{ zones: ZoneSet; keys: KeyService; events: DnssecEvents }>;

const RETRY_SECONDS = 5 * 60;
const CLOCK_CHECK_SECONDS = 15 * 60;

/** What a commit under way is for, and what has been done about it. */
interface Progress {
  purpose?: Purpose;
  signing?: Signing;
  validated?: boolean;
}

/** Signs, digests and validates zones as steps of their commits, and starts the commits that keep signatures fresh. */
export class SigningService implements Service {
  readonly #context: Uses;
  readonly #progress = new WeakMap<Commit, Progress>();
  readonly #signed = new Map<ManagedZone, SignedState>();
  /** The zones whose served version has passed `dnssec-validation`. */
  readonly #valid = new WeakSet<ManagedZone>();
  readonly #timers = new Map<ManagedZone, Timer>();
  /** For work that failed outside a refresh, and that no refresh timer would take up in time. */
  readonly #retries = new Map<ManagedZone, Timer>();
  /** What signing has thrown, to tell it from the other reasons for which a load fails. */
  readonly #faults = new WeakSet<Error>();
  readonly #refreshing = new Set<ManagedZone>();
  #clockCheck: Timer | undefined;
  #stopped = false;

  constructor(context: Uses) {
    this.#context = context;
  }

  prepare(): void {
    const { zones } = this.#context;
    zones.steps.push({
      complete: (commit, next) => (isConcerned(commit.zone.config) ? this.#complete(commit, next) : next),
      seal: (commit, next) => (isConcerned(commit.zone.config) ? this.#seal(commit, next) : next),
      unchanged: (commit) => this.#signedAs(commit),
    });
    zones.on("changed", (zone, commit) => {
      if (this.#progress.get(commit)?.validated) this.#valid.add(zone);
      else this.#valid.delete(zone);
      this.#signedAs(commit);
    });
    zones.on("loadFailed", (zone, error) => {
      if (error instanceof Error && this.#faults.has(error)) this.#retryLater(zone, () => zone.reload());
    });
    zones.on("removed", (zone) => {
      this.#forget(zone);
      this.#retries.get(zone)?.cancel();
      this.#retries.delete(zone);
    });
    zones.on("reconfigured", (zone, previous) => {
      if (!zone.config["dnssec-signing"]) this.#forget(zone);
      // After the zone's reload, which may do the same.
      if (!asksForSameRecords(previous, zone.config)) setImmediate(() => void this.#applySettings(zone));
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#clockCheck?.cancel();
    for (const timer of [...this.#timers.values(), ...this.#retries.values()]) timer.cancel();
  }

  /** Replaces every signature of the zone. */
  async resign(zone: ManagedZone): Promise<void> {
    if (!zone.config["dnssec-signing"]) {
      throw new InputError({ cause: `${zone.name} is not signed here`, fix: "turn dnssec-signing on" });
    }
    await this.#commit(zone, "replace");
  }

  /** When signatures are next replaced, in Unix seconds. Undefined for a zone that is not signed here. */
  nextRefresh(zone: ManagedZone): number | undefined {
    const policy = zone.config["dnssec-policy"];
    const time = refreshesSignatures(policy)
      ? this.#signed.get(zone)?.schedule.nextTime(refreshTiming(policy))
      : undefined;
    return Number.isFinite(time) ? time : undefined;
  }

  /** When the first of the zone's signatures ends, whoever made them, in Unix seconds. Undefined if it has none. */
  earliestExpiry({ contents }: ManagedZone): number | undefined {
    return contents && earliestExpiration(contents, this.#context.clock.now());
  }

  async #complete(commit: Commit, given: Zone): Promise<Zone> {
    await verifyDigest(commit, given, this.#context.background);
    const next = prepareDigest(commit.zone.config, commit.previous, given);
    if (!commit.zone.config["dnssec-signing"]) return next;
    try {
      return await this.#sign(commit, next);
    } catch (error) {
      if (error instanceof Error) this.#faults.add(error);
      throw error;
    }
  }

  async #sign(commit: Commit, next: Zone): Promise<Zone> {
    const { zone } = commit;
    const { keys, clock, background } = this.#context;
    const keyset = await keys.keysetFor(zone, next);
    const purpose = this.#progress.get(commit)?.purpose ?? "change";
    const signing = await Signing.begin(next, {
      commit,
      purpose,
      keyset,
      state: this.#signed.get(zone),
      now: clock.now(),
    });
    this.#progress.set(commit, { purpose, signing });
    commit.signedWith = keyset.keys.map(({ id }) => id);
    return signing.complete(next, background);
  }

  async #seal(commit: Commit, completed: Zone): Promise<Zone> {
    const { zone, before } = commit;
    const progress = this.#progress.get(commit);
    // RFC 8976 §3.4: the digest takes in the SOA's signature, and is then signed itself.
    let next = progress?.signing?.seal(completed, Type.SOA) ?? completed;
    next = await settleDigest(zone.config, next, this.#context.background);
    next = progress?.signing?.seal(next, Type.ZONEMD) ?? next;
    if (zone.config["dnssec-validation"]) {
      await this.#requireValid(zone, next, this.#valid.has(zone) ? before : undefined);
      this.#progress.set(commit, { ...progress, validated: true });
    }
    return next;
  }

  /** Checks all of a version, which goes on being served whatever is found. */
  async validate(zone: ManagedZone, contents: Zone): Promise<void> {
    await this.#requireValid(zone, contents, undefined);
    this.#context.log.info({ zone: zone.name, op: "DNSSEC" }, `validation passed, serial ${contents.serial}`);
  }

  async #requireValid(zone: ManagedZone, next: Zone, valid: Zone | undefined): Promise<void> {
    const { clock, background, events } = this.#context;
    const fault = await validationFault(zone.config, next, { valid, now: clock.now(), background });
    if (fault === undefined) return;
    events.emit("dnssec-invalid", zone.name);
    throw new InputError({ cause: `DNSSEC validation failed: ${fault.cause}`, fix: fault.fix });
  }

  /** The commit has gone through. */
  #signedAs(commit: Commit): void {
    const { zone } = commit;
    const { signing, purpose } = this.#progress.get(commit) ?? {};
    this.#progress.delete(commit);
    if (signing === undefined || !zone.config["dnssec-signing"]) return this.#forget(zone);
    this.#signed.set(zone, signing.outcome());
    if (signing.made > 0 && (signing.wasWhole || purpose === "refresh")) {
      const count = signing.made === 1 ? "1 new signature" : `${signing.made} new signatures`;
      const message = `${signing.wasWhole ? "signed" : "refreshed"}, serial ${zone.contents?.serial}, ${count}`;
      this.#context.log.info({ zone: zone.name, op: "DNSSEC" }, message);
    }
    this.#setTimer(zone);
    this.#watchClock();
  }

  #forget(zone: ManagedZone): void {
    this.#signed.delete(zone);
    this.#timers.get(zone)?.cancel();
    this.#timers.delete(zone);
  }

  #setTimer(zone: ManagedZone): void {
    const time = this.nextRefresh(zone);
    this.#timers.get(zone)?.cancel();
    if (time === undefined || this.#stopped || this.#refreshing.has(zone)) return;
    this.#timers.set(
      zone,
      this.#context.clock.at(time, () => void this.#refresh(zone)),
    );
  }

  /** One batch. If more are due, the next timer rings at once, behind the changes that have been waiting. */
  async #refresh(zone: ManagedZone): Promise<void> {
    if (this.#refreshing.has(zone)) return;
    this.#refreshing.add(zone);
    const succeeded = await this.#maintain(zone, "refresh");
    this.#refreshing.delete(zone);
    if (succeeded) this.#setTimer(zone);
    else if (this.#signed.has(zone) && !this.#stopped) {
      this.#timers.get(zone)?.cancel();
      this.#timers.set(
        zone,
        this.#context.clock.after(RETRY_SECONDS, () => void this.#refresh(zone)),
      );
    }
  }

  async #applySettings(zone: ManagedZone): Promise<void> {
    if (!(await this.#maintain(zone, "change"))) this.#retryLater(zone, () => this.#applySettings(zone));
  }

  #retryLater(zone: ManagedZone, work: () => Promise<void>): void {
    const { zones, clock } = this.#context;
    if (this.#stopped || !zones.has(zone)) return;
    const ring = (): void => {
      this.#retries.delete(zone);
      void work();
    };
    this.#retries.get(zone)?.cancel();
    this.#retries.set(zone, clock.after(RETRY_SECONDS, ring));
  }

  /** No timer tells of a clock that is set back, and signatures that have not yet begun are bogus. */
  #watchClock(): void {
    if (this.#stopped || this.#signed.size === 0) return;
    const { clock } = this.#context;
    this.#clockCheck ??= clock.after(CLOCK_CHECK_SECONDS, () => {
      for (const [zone, { latestInception }] of this.#signed) {
        if (latestInception > clock.now() && this.nextRefresh(zone) !== undefined) void this.#refresh(zone);
      }
      this.#clockCheck = undefined;
      this.#watchClock();
    });
  }

  async #maintain(zone: ManagedZone, purpose: Purpose): Promise<boolean> {
    const { zones, log } = this.#context;
    try {
      if (!this.#stopped) await this.#commit(zone, purpose);
      return true;
    } catch (error) {
      if (zones.has(zone) && !this.#stopped)
        log.error({ zone: zone.name, op: "DNSSEC" }, `not renewed: ${messageOf(error)}`);
      return false;
    }
  }

  #commit(zone: ManagedZone, purpose: Purpose): Promise<unknown> {
    return zone.commit({
      ...UPKEEP,
      author: "DNSSEC signing",
      make: (current, commit) => {
        this.#progress.set(commit, { purpose });
        return current;
      },
    });
  }
}

function isConcerned(config: ZoneConfig): boolean {
  return (
    config["dnssec-signing"] ||
    config["dnssec-validation"] ||
    config["zonemd-verify"] ||
    config["zonemd-generate"] !== "none"
  );
}

function asksForSameRecords(previous: ZoneConfig, config: ZoneConfig): boolean {
  if (config["zonemd-generate"] !== previous["zonemd-generate"]) return false;
  if (!config["dnssec-signing"]) return true;
  return previous["dnssec-signing"] && isDeepStrictEqual(previous["dnssec-policy"], config["dnssec-policy"]);
}
