import { algorithmNamed } from "../../../../engine/dnssec/keys/algorithms.ts";
import { highestTtl, noteTtl } from "../../../../engine/dnssec/keys/cached-ttl.ts";
import { keyTag } from "../../../../engine/dnssec/keys/dnskey.ts";
import { comingTimers, type Key, phasesOf, roleName, setBack } from "../../../../engine/dnssec/keys/key.ts";
import {
  confirmation,
  forcedRollover,
  isDue,
  plannedSteps,
  type Rules,
  type Step,
} from "../../../../engine/dnssec/keys/rollover.ts";
import { type Waits, waitsFor } from "../../../../engine/dnssec/keys/waits.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { InputError, messageOf } from "../../../../engine/problem.ts";
import type { Policy } from "../../../../schema/config/options/dnssec.ts";
import type { Clock } from "../../../platform/clock.ts";
import type { Log, Severity } from "../../../platform/log/log.ts";
import { ksksIn } from "./apex-records.ts";
import type { KeyRing } from "./key-ring.ts";
import type { Keyset } from "./keyset.ts";
import { makeKeyset } from "./make-keyset.ts";
import { newSalt, saltEnd } from "./salt.ts";
import { ServedTime } from "./served-time.ts";
import type { ZoneKeys } from "./zone-keys.ts";

export const RETRY_SECONDS = 5 * 60;

interface KeyManagerContext {
  readonly clock: Clock;
  readonly log: Log;
  /** How long the edge may go on answering from a version after it has been sent the next. */
  edgeDelay(): number;
}

/** Something that will happen once the date is `at` and `wait` more seconds have been served. */
interface Upcoming {
  readonly event: string;
  readonly at: number;
  readonly wait: number;
  /** The wait has not begun, because the keys are not yet served on port 53 and at the edge. */
  readonly isHeld: boolean;
}

interface Issued {
  readonly keyset: Keyset;
  readonly state: ZoneKeys;
  readonly policy: Policy;
  readonly phases: string;
  readonly from: number;
  readonly until: number;
}

function isAutomatic(policy: Policy): boolean {
  return !policy.manual && !policy["offline-ksk"];
}

/** Takes one zone's keys through their lives. It sets no timer: it is asked for a keyset, and told what is served. */
export class KeyManager {
  readonly ring: KeyRing;
  readonly time: ServedTime;
  servedKeyset: Keyset | undefined;
  readonly #context: KeyManagerContext;
  /** For how long the zone has been served with its present highest TTL, whatever the keys have done meanwhile. */
  readonly #ttlTime: ServedTime;
  #issued: Issued | undefined;
  #hasScanned = false;
  #failedAt = -Infinity;

  constructor(ring: KeyRing, context: KeyManagerContext) {
    this.ring = ring;
    this.time = new ServedTime(context.clock, ring.database.progressOf(ring.name));
    this.#ttlTime = new ServedTime(context.clock, undefined);
    this.#context = context;
  }

  get now(): number {
    return Math.floor(this.#context.clock.now());
  }

  get propagation(): number {
    return this.ring.policy["propagation-delay"] + this.#context.edgeDelay();
  }

  get waits(): Waits {
    const { state, policy } = this.ring;
    // So much of a former TTL had run out when the keys came to stand as they do.
    const spent = Math.max(this.#servedWithTtl - (this.served ?? Infinity), 0);
    const zoneTtl = state.zoneTtl && { ...state.zoneTtl, former: (state.zoneTtl.former ?? 0) - Math.floor(spent) };
    return waitsFor({ ...state, zoneTtl }, this.propagation, policy["ksk-submission"]?.["parent-delay"] ?? 0);
  }

  /** For how long the keys have been served as they stand. */
  get served(): number | undefined {
    return this.time.secondsIn(phasesOf(this.ring.keys, this.now));
  }

  /** The keys do not stand as the served version has them. */
  get isBehind(): boolean {
    return this.time.progress?.phases !== phasesOf(this.ring.keys, this.now);
  }

  /** Reads the stored state again. If the date has been set back, what has happened stays so. */
  async refresh(): Promise<void> {
    const { ring, now } = this;
    ring.refresh();
    const { steppedAt = 0, salt } = ring.state;
    if (steppedAt <= now) return;
    const keys = ring.keys.map((key) => setBack(key, steppedAt, now));
    await ring.update({ keys, steppedAt: now, salt: salt && { ...salt, created: Math.min(salt.created, now) } });
  }

  /** Changes the state as it is stored now, which another process may have written. */
  async update(change: Partial<ZoneKeys>): Promise<void> {
    await this.refresh();
    await this.ring.update(change);
  }

  /** Whether the next keyset would begin a new chain of trust. */
  get needsFirstKsk(): boolean {
    return ksksIn("active", this.ring.keys, this.now).length === 0 && this.#steps().some((step) => step.isFirst);
  }

  /** Takes the steps that are due. The result is the same object for as long as nothing changes. */
  async keysetFor(contents: Zone, before: Zone | undefined): Promise<Keyset> {
    const { ring } = this;
    const { policy } = ring;
    await this.refresh();
    const ttl = policy["dnskey-ttl"] ?? contents.soaRecord.ttl;
    // With no keys there is nothing worth storing, and a stored state would hide Knot's if that turns up.
    if (ring.keys.length > 0 || isAutomatic(policy)) {
      await this.#noteTtls(ttl, contents, this.#dueStep() ? undefined : before);
      await this.#takeDueSteps();
      if ((saltEnd(ring.state, policy, this.now) ?? Infinity) <= this.now) {
        await ring.update({ salt: newSalt(policy, this.now), steppedAt: this.now });
      }
    }
    const { now } = this;
    const { state } = ring;
    const last = this.#issued;
    if (last?.state === state && last.policy === policy && last.from <= now && now < last.until) return last.keyset;
    const keyset = await makeKeyset(ring, ttl, now);
    const until = this.#comingTimes(now)[0] ?? Infinity;
    this.#issued = { keyset, state, policy, phases: phasesOf(state.keys, now), from: now, until };
    if (policy["offline-ksk"] && !state.offline?.some(({ from }) => from > now)) {
      this.#log("warning", "the last DNSKEY set that the offline KSK signed is in use; import a new response");
    }
    return keyset;
  }

  /** A version with the last keyset is being served. */
  serving(isAtEdge: () => boolean): void {
    this.servedKeyset = this.#issued?.keyset;
    if (this.#issued) this.time.serving(this.#issued.phases, isAtEdge);
    this.#ttlTime.serving(`${this.ring.state.zoneTtl?.ttl}`, isAtEdge);
  }

  /** The zone is not being served. */
  pause(): void {
    this.time.pause();
    this.#ttlTime.pause();
  }

  /** The next keyset reads the private keys again. */
  forgetKeyset(): void {
    this.#issued &&= { ...this.#issued, until: 0 };
    this.#failedAt = -Infinity;
  }

  upcoming(): Upcoming[] {
    const { ring, now, served } = this;
    const steps = this.#steps().map(({ event, at = now, after }) => ({
      event,
      at,
      wait: Math.ceil(Math.max((after ?? 0) - (served ?? 0), this.#retryIn)),
      isHeld: after !== undefined && served === undefined,
    }));
    const dated = (event: string, at: number | undefined): Upcoming[] =>
      at === undefined ? [] : [{ event, at, wait: 0, isHeld: false }];
    return [
      ...steps,
      ...dated("a key's timer passes", this.#comingTimes(Math.min(this.#issued?.from ?? now, now))[0]),
      ...dated("new NSEC3 salt", saltEnd(ring.state, ring.policy, now)),
    ];
  }

  async rollover(kind: "ksk" | "zsk"): Promise<void> {
    if (!isAutomatic(this.ring.policy)) {
      throw new InputError({ cause: "the keys are managed by hand", fix: "roll them with `sheetbend keys`" });
    }
    await this.refresh();
    await this.#take(forcedRollover(this.ring.keys, kind, this.#rules(), this.now));
  }

  /** The parent has the DS of the ready KSK with this id, or else of the newest. */
  async confirm(id?: string, dsTtl = 0): Promise<void> {
    await this.refresh();
    const { keys } = this.ring;
    const ready = ksksIn("ready", keys, this.now).findLast((key) => id === undefined || key.id === id);
    if (!ready) throw new InputError({ cause: "no KSK is waiting for its DS", fix: "wait until one is ready" });
    if (dsTtl > (this.ring.state.dsTtl ?? 0)) await this.ring.update({ dsTtl });
    await this.#take(confirmation(keys, ready, this.now));
  }

  get #servedWithTtl(): number {
    return this.#ttlTime.secondsIn(`${this.ring.state.zoneTtl?.ttl}`) ?? 0;
  }

  get #retryIn(): number {
    return Math.max(this.#failedAt + RETRY_SECONDS - this.#context.clock.elapsed(), 0);
  }

  #rules(): Rules {
    const { policy } = this.ring;
    return {
      algorithm: algorithmNamed(policy.algorithm).number,
      singleKey: policy["single-type-signing"],
      kskLifetime: policy["ksk-lifetime"],
      zskLifetime: policy["zsk-lifetime"],
      submissionTimeout: policy["ksk-submission"]?.timeout ?? 0,
      deleteDelay: policy["delete-delay"],
      waits: this.waits,
    };
  }

  #steps(): Step[] {
    return isAutomatic(this.ring.policy) ? plannedSteps(this.ring.keys, this.#rules(), this.now) : [];
  }

  #dueStep(): Step | undefined {
    const { now, served } = this;
    return this.#retryIn > 0 ? undefined : this.#steps().find((step) => isDue(step, now, served));
  }

  async #takeDueSteps(): Promise<void> {
    for (let step = this.#dueStep(); step; step = this.#dueStep()) {
      try {
        await this.#take(step);
      } catch (error) {
        if (step.isFirst) throw error;
        // The present keys are still good, and signatures must go on being renewed.
        this.#failedAt = this.#context.clock.elapsed();
        this.#log("error", `put off, and tried again in 5 minutes: ${step.event}: ${messageOf(error)}`);
      }
    }
  }

  async #take(step: Step): Promise<void> {
    const { now } = this;
    const made = await this.ring.take(step, now, { steppedAt: now });
    const concerned = [...made, ...(step.move ?? []).map(([key]) => key), ...(step.forget ? [step.forget] : [])];
    const named = (key: Key): string => `${roleName(key)} ${keyTag(key.dnskey)}`;
    this.#log("notice", `${step.event} (${concerned.map(named).join(", ")})`);
  }

  /** With `before`, only what has changed since is looked at, unless that may have lowered the zone's highest TTL. */
  async #noteTtls(ttl: number, contents: Zone, before: Zone | undefined): Promise<void> {
    const { ring, propagation } = this;
    const { state } = ring;
    const known = this.#hasScanned && before ? state.zoneTtl?.ttl : undefined;
    const highest =
      ring.policy["zone-max-ttl"] ??
      highestTtl(contents, before && known !== undefined ? { zone: before, highest: known } : undefined);
    this.#hasScanned = ring.policy["zone-max-ttl"] === undefined;
    const outlived = (this.served ?? -Infinity) - propagation;
    const dnskeyTtl = noteTtl(state.dnskeyTtl, ttl, outlived);
    const zoneTtl = noteTtl(state.zoneTtl, highest, this.#servedWithTtl - propagation);
    if (dnskeyTtl === state.dnskeyTtl && zoneTtl === state.zoneTtl) return;
    await ring.update({ dnskeyTtl, zoneTtl });
    if (ttl < (state.dnskeyTtl?.ttl ?? 0)) this.time.reset();
    if (highest === state.zoneTtl?.ttl) return;
    this.#ttlTime.reset();
    // The commit may yet fail, and then the next must not build on what this one has found.
    this.#hasScanned = false;
  }

  #comingTimes(after: number): number[] {
    const { keys, state, policy } = this.ring;
    const offline = policy["offline-ksk"] ? (state.offline ?? []).map(({ from }) => from) : [];
    return [...comingTimers(keys, after), ...offline.filter((time) => time > after)].sort((a, b) => a - b);
  }

  #log(severity: Severity, message: string): void {
    this.#context.log.write(severity, { zone: this.ring.name, op: "DNSSEC" }, message);
  }
}
