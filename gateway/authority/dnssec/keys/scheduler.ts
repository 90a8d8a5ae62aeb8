import { isDeepStrictEqual } from "node:util";
import { comingTimers } from "../../../../engine/dnssec/keys/key.ts";
import { InputError, messageOf } from "../../../../engine/problem.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import type { Timer } from "../../../platform/clock.ts";
import { UPKEEP } from "../../../zone/intent.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { PublishService } from "../../publish/service.ts";
import { KeyManager, RETRY_SECONDS } from "./key-manager.ts";
import type { KeyRing } from "./key-ring.ts";
import { KeySync } from "./key-sync.ts";
import { Submission, type SubmissionContext } from "./submission.ts";

/** A Worker may answer from a version for this long after the next was published. */
const EDGE_DELAY_SECONDS = 30;
const EDGE_POLL_SECONDS = 10;

export interface SchedulerContext extends SubmissionContext {
  readonly edge: PublishService;
  /** Called while a wait is running, whose progress should not be lost in a crash. */
  saveSoon(): void;
}

/** Wakes a signed zone when something is due for its keys. That happens in a commit, as every change does. */
export class KeyScheduler {
  readonly manager: KeyManager;
  /** A module signs the answers, so no commit asks for a keyset by itself. */
  readonly isOnline: boolean;
  readonly #zone: ManagedZone;
  readonly #context: SchedulerContext;
  readonly #submission: Submission;
  readonly #sync: KeySync;
  /** The last that was logged of a manual key's timers. */
  #loggedTimer: number | undefined;
  #timers: Timer[] = [];
  #isWaking = false;
  #stopped = false;
  isWaiting = false;

  constructor(zone: ManagedZone, ring: KeyRing, context: SchedulerContext) {
    const { clock, log, edge } = context;
    const edgeDelay = (): number => (edge.publishes(zone) ? EDGE_DELAY_SECONDS : 0);
    this.manager = new KeyManager(ring, { clock, log, edgeDelay });
    this.isOnline = !zone.config["dnssec-signing"];
    this.#zone = zone;
    this.#context = context;
    this.#sync = new KeySync(zone, this.manager, context);
    this.#submission = new Submission(zone, this.manager, context, (id) => this.commit(() => this.manager.confirm(id)));
  }

  /** A commit has gone through, or the zone has been withdrawn. */
  committed(): void {
    const zone = this.#zone;
    const serial = zone.contents?.serial;
    if (serial === undefined) {
      this.manager.pause();
      this.#setTimers([]);
      return;
    }
    this.manager.serving(() => !this.#context.edge.lacks(zone, serial) && this.#sync.isCurrent);
    this.#plan();
    this.#submission.consider();
    this.#sync.consider();
  }

  /** Does `work` in the zone's turn, and signs with the keys that result. */
  async commit(work?: () => Promise<void> | void): Promise<void> {
    await this.#zone.commit({
      ...UPKEEP,
      author: "DNSSEC keys",
      make: async (current) => {
        if (this.#stopped) return undefined;
        if (!current) throw new InputError({ cause: "the zone is not being served", fix: "load it first" });
        await work?.();
        if (this.isOnline) await this.manager.keysetFor(current, current);
        return current;
      },
    });
  }

  reconfigured(previous: ZoneConfig): void {
    const { config } = this.#zone;
    const { ring } = this.manager;
    const isSame = (option: keyof ZoneConfig): boolean => isDeepStrictEqual(config[option], previous[option]);
    if (isSame("dnssec-policy") && isSame("ds-push") && !ring.isStale) return;
    ring.policy = config["dnssec-policy"];
    this.#submission.restart();
    this.wakeSoon();
  }

  wakeSoon(): void {
    this.#setTimers([this.#context.clock.after(0, () => void this.#wake())]);
  }

  stop(): void {
    this.#stopped = true;
    this.#setTimers([]);
    this.#submission.stop();
    this.#sync.stop();
  }

  #plan(): void {
    const { clock } = this.#context;
    const { now } = this.manager;
    const upcoming = this.manager.upcoming();
    const dated = upcoming.filter(({ at }) => at > now);
    const begun = upcoming.filter(({ at }) => at <= now);
    const running = begun.filter(({ isHeld }) => !isHeld);
    const wake = (): void => void this.#wake();
    const timers: Timer[] = [];
    if (dated.length > 0) timers.push(clock.at(Math.min(...dated.map(({ at }) => at)), wake));
    if (running.length > 0) timers.push(clock.after(Math.min(...running.map(({ wait }) => wait)), wake));
    if (running.length < begun.length) timers.push(clock.after(EDGE_POLL_SECONDS, () => this.#poll()));
    this.#logTimer();
    this.#setTimers(timers);
    this.isWaiting = running.length > 0;
    if (this.isWaiting) this.#context.saveSoon();
  }

  #logTimer(): void {
    const { ring, now } = this.manager;
    const at = ring.policy.manual ? Math.min(...comingTimers(ring.keys, now)) : Infinity;
    if (at === this.#loggedTimer) return;
    this.#loggedTimer = at;
    if (!Number.isFinite(at)) return;
    const time = `${new Date(1000 * at).toISOString().slice(0, 19)}+0000`;
    this.#context.log.info({ zone: ring.name, op: "DNSSEC" }, `next signing at ${time}, when a key's timer passes`);
  }

  #poll(): void {
    if (this.manager.isBehind) void this.#wake();
    else this.#plan();
  }

  async #wake(): Promise<void> {
    const { clock, log } = this.#context;
    if (this.#isWaking || !this.#zone.contents) return;
    this.#isWaking = true;
    try {
      await this.commit();
      this.#plan();
    } catch (error) {
      if (this.#stopped) return;
      log.error({ zone: this.#zone.name, op: "DNSSEC" }, `keys not updated: ${messageOf(error)}`);
      this.#setTimers([clock.after(RETRY_SECONDS, () => void this.#wake())]);
    } finally {
      this.#isWaking = false;
    }
  }

  #setTimers(timers: Timer[]): void {
    for (const timer of this.#timers) timer.cancel();
    this.#timers = timers;
    if (this.#stopped) for (const timer of timers) timer.cancel();
  }
}
