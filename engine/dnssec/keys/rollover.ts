// Automatic key management: what happens next to a zone's keys, as a function of the keys and the time.
// A wait, in brackets, counts from when the state on its left was first served.
//
//   ZSK        new published [keys] new active, old retired [signatures] old removed             RFC 6781 §4.1.1.1
//   KSK        new published [keys] ready (parent has the DS) active [ds] old removed            RFC 6781 §4.1.2
//   CSK        as a KSK, but then old retired [signatures] old removed                           RFC 6781 §4.1.3
//   algorithm  new pre-active [signatures] as a KSK, but then old post-active [keys] removed     RFC 6781 §4.1.4

import { InputError } from "../../problem.ts";
import {
  algorithmOf,
  hasActiveZsk,
  type Key,
  type Phase,
  phaseOf,
  type Role,
  signsKeys,
  signsZone,
  type Timer,
  withTimers,
} from "./key.ts";
import type { Waits } from "./waits.ts";

/** Times are in seconds, and 0 is for ever. */
export interface Rules {
  readonly algorithm: number;
  readonly singleKey: boolean;
  readonly kskLifetime: number;
  readonly zskLifetime: number;
  readonly submissionTimeout: number;
  readonly deleteDelay: number;
  readonly waits: Waits;
}

export interface NewKey extends Role {
  readonly algorithm: number;
  /** The timers that pass at once. */
  readonly timers: readonly Timer[];
}

export interface Step {
  /** For the log. */
  readonly event: string;
  /** Not before this time. */
  readonly at?: number;
  /** Not until the keys have been served as they stand for this many seconds. */
  readonly after?: number;
  readonly move?: readonly Move[];
  readonly create?: readonly NewKey[];
  readonly forget?: Key;
  /** The zone has no KSK, and cannot be signed without this step. */
  readonly isFirst?: boolean;
}

type Move = readonly [Key, Timer];

const KSK = { ksk: true, zsk: false };
const ZSK = { ksk: false, zsk: true };
const CSK = { ksk: true, zsk: true };

/** A zone's own keys at one moment. */
class Standing {
  readonly keys: readonly Key[];
  readonly now: number;

  constructor(keys: readonly Key[], now: number) {
    this.keys = keys.filter((key) => !key.publicOnly);
    this.now = now;
  }

  in(...phases: Phase[]): Key[] {
    return this.keys.filter((key) => phases.includes(phaseOf(key, this.now)));
  }

  ksks(...phases: Phase[]): Key[] {
    return this.in(...phases).filter((key) => key.ksk);
  }

  zsks(...phases: Phase[]): Key[] {
    return this.in(...phases).filter((key) => !key.ksk);
  }

  /** The first KSK stays ready for as long as nobody confirms its DS, which may be at the parent all the same. */
  get currentKsk(): Key | undefined {
    return newest(this.ksks("active")) ?? this.ksks("ready")[0];
  }

  get awaitsParent(): boolean {
    return this.ksks("ready").some((key) => key !== this.currentKsk);
  }
}

/** The steps that may come next. Take the first that is due, and then ask again. */
export function plannedSteps(keys: readonly Key[], rules: Rules, now: number): Step[] {
  const standing = new Standing(keys, now);
  const missing = missingKeys(standing, rules);
  if (missing) return [missing];
  const next = continuation(standing, rules.waits);
  const rolling = next ? [keepingTimers(next)] : standing.awaitsParent ? [] : beginnings(standing, rules);
  const ready = rules.submissionTimeout > 0 ? standing.ksks("ready") : [];
  return [
    ...rolling,
    ...ready.map((key) => ({
      ...confirmation(keys, key, now),
      event: "KSK submission, taken as confirmed after the timeout",
      after: rules.submissionTimeout,
    })),
    ...standing.in("removed").map((key) => ({
      event: "old key deleted",
      at: (key.timers.remove ?? now) + rules.deleteDelay,
      after: 0,
      forget: key,
    })),
  ];
}

/** `served` is undefined while the keys have not been served as they stand. */
export function isDue({ at = 0, after }: Step, now: number, served: number | undefined): boolean {
  return at <= now && (after === undefined || (served !== undefined && served >= after));
}

/** The keys after a step, but for those that it creates. */
export function afterStep(keys: readonly Key[], { move = [], forget }: Step, now: number): Key[] {
  return keys
    .filter((key) => key !== forget)
    .map((key) =>
      move.reduce((moved, [own, timer]) => (own === key ? withTimers(moved, { [timer]: now }) : moved), key),
    );
}

/** The parent has the DS of a ready key, which now takes over. */
export function confirmation(keys: readonly Key[], ready: Key, now: number): Step {
  const outgoing = new Standing(keys, now).in("active").flatMap((key): Move[] => {
    if (key.ksk || algorithmOf(key) !== algorithmOf(ready)) return [[key, "retire_active"]];
    return ready.zsk ? [[key, "retire"]] : [];
  });
  return { event: "KSK submission, confirmed", move: [[ready, "active"], ...outgoing] };
}

/** A rollover that the operator asks for. */
export function forcedRollover(keys: readonly Key[], kind: "ksk" | "zsk", rules: Rules, now: number): Step {
  const standing = new Standing(keys, now);
  const current = standing.currentKsk;
  if (!current || standing.awaitsParent || continuation(standing, rules.waits)) {
    throw new InputError({ cause: "a rollover is under way", fix: "ask again once it has ended" });
  }
  if (kind === "zsk" && current.zsk) {
    throw new InputError({ cause: "one key is both KSK and ZSK", fix: "roll the KSK instead" });
  }
  return policyChange(current, rules, now) ?? (kind === "ksk" ? kskRollover(current, now) : zskRollover(current));
}

/** A zone that cannot be signed at all has nothing to wait for. */
function missingKeys(standing: Standing, rules: Rules): Step | undefined {
  const { keys, now } = standing;
  const signers = keys.filter((key) => signsZone(key, keys, now));
  const ksk = standing.currentKsk ?? keys.find((key) => signsKeys(key, now));
  if (!ksk) {
    if (standing.ksks("generated", "pre-active").some((key) => key.timers.publish)) return undefined;
    const algorithm = signers[0] ? algorithmOf(signers[0]) : rules.algorithm;
    const role = rules.singleKey && signers.length === 0 ? CSK : KSK;
    const create: NewKey[] = [{ ...role, algorithm, timers: ["publish", "ready"] }];
    if (!role.zsk && signers.length === 0) create.push({ ...ZSK, algorithm, timers: ["publish", "active"] });
    return { event: "first keys made", create, isFirst: true };
  }
  const algorithm = algorithmOf(ksk);
  if (signers.some((key) => algorithmOf(key) === algorithm)) return undefined;
  const spare = standing.in("published").find((key) => key.zsk && algorithmOf(key) === algorithm);
  const event = "no ZSK was active, so one takes over at once";
  if (spare) return { event, move: [[spare, "active"]] };
  return { event, create: [{ ...ZSK, algorithm, timers: ["publish", "active"] }] };
}

function continuation(standing: Standing, waits: Waits): Step | undefined {
  const all = (keys: Key[], timer: Timer, event: string, after: number): Step | undefined =>
    keys.length > 0 ? { event, after, move: keys.map((key) => [key, timer]) } : undefined;
  const retired = standing.in("retired");
  return (
    all(standing.in("pre-active"), "publish", "keys of the new algorithm published", waits.signatures) ??
    introduction(standing, waits) ??
    withdrawal(standing, waits) ??
    all(retired, "remove", "old key removed", retired.some((key) => key.zsk) ? waits.signatures : 0) ??
    all(standing.in("post-active"), "remove", "signatures of the old algorithm removed", waits.keys)
  );
}

/** RFC 7583 §3.2.1 and §3.3.1: a key is relied on only once every cached DNSKEY set has it. */
function introduction(standing: Standing, waits: Waits): Step | undefined {
  const [ksks, zsks] = [standing.ksks("published"), standing.zsks("published")];
  if (ksks.length + zsks.length === 0) return undefined;
  const replaced = standing.zsks("active").filter((old) => zsks.some((key) => algorithmOf(key) === algorithmOf(old)));
  return {
    event: ksks.length > 0 ? "new KSK ready for the parent" : "new ZSK active",
    after: waits.keys,
    move: [
      ...ksks.map((key): Move => [key, "ready"]),
      ...zsks.map((key): Move => [key, "active"]),
      ...replaced.map((key): Move => [key, "retire"]),
    ],
  };
}

/** RFC 7583 §3.3.1: an old KSK stays until no cached DS set can depend on it. */
function withdrawal(standing: Standing, waits: Waits): Step | undefined {
  const { keys, now } = standing;
  const lasting = new Set(standing.ksks("active", "ready").map(algorithmOf));
  if (standing.ksks("active").length === 0) return undefined;
  const move = standing.in("retire-active").flatMap((key): Move[] => {
    if (!lasting.has(algorithmOf(key))) return [[key, "post_active"]];
    if (!key.zsk) return [[key, "remove"]];
    return hasActiveZsk(keys, algorithmOf(key), now) ? [[key, "retire"]] : [];
  });
  return move.length > 0 ? { event: "old KSK withdrawn", after: waits.ds, move } : undefined;
}

/** A time that the operator or Knot has set for a step is not brought forward. */
function keepingTimers(step: Step): Step {
  const leaving = (timer: Timer): boolean => timer === "remove" || timer === "post_active";
  const times = (step.move ?? []).flatMap(([{ timers }, timer]) => [timers[timer], leaving(timer) && timers.retire]);
  return { ...step, at: Math.max(...times.map((time) => time || 0)) };
}

function beginnings(standing: Standing, rules: Rules): Step[] {
  const { currentKsk: ksk, now } = standing;
  if (!ksk) return [];
  const change = policyChange(ksk, rules, now);
  if (change) return [change];
  const atEndOf = (key: Key | undefined, lifetime: number, step: Step): Step[] =>
    key?.timers.active && lifetime > 0 ? [{ ...step, at: key.timers.active + lifetime }] : [];
  // The key that has been due for longest goes first, so that neither can keep the other waiting for ever.
  return [
    ...atEndOf(ksk, rules.kskLifetime, kskRollover(ksk, now)),
    ...atEndOf(newest(standing.zsks("active")), rules.zskLifetime, zskRollover(ksk)),
  ].sort((a, b) => (a.at ?? 0) - (b.at ?? 0));
}

function policyChange(current: Key, { algorithm, singleKey }: Rules, now: number): Step | undefined {
  const sameAlgorithm = algorithmOf(current) === algorithm;
  if (sameAlgorithm && current.zsk === singleKey) return undefined;
  const timers: Timer[] = [sameAlgorithm ? "publish" : "pre_active"];
  return {
    ...kskRollover(current, now),
    event: `${sameAlgorithm ? "signing scheme" : "algorithm"} rollover started`,
    create: (singleKey ? [CSK] : [KSK, ZSK]).map((role) => ({ ...role, algorithm, timers })),
  };
}

function kskRollover(current: Key, now: number): Step {
  return {
    event: "KSK rollover started",
    move: phaseOf(current, now) === "ready" ? [[current, "active"]] : [],
    create: [{ ksk: true, zsk: current.zsk, algorithm: algorithmOf(current), timers: ["publish"] }],
  };
}

function zskRollover(ksk: Key): Step {
  return { event: "ZSK rollover started", create: [{ ...ZSK, algorithm: algorithmOf(ksk), timers: ["publish"] }] };
}

function newest(keys: readonly Key[]): Key | undefined {
  return keys.toSorted((a, b) => (a.timers.active ?? 0) - (b.timers.active ?? 0)).at(-1);
}
