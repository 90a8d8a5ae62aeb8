import { findAlgorithm } from "../../../../engine/dnssec/keys/algorithms.ts";
import { keyTag } from "../../../../engine/dnssec/keys/dnskey.ts";
import { algorithmOf, type Key, phaseOf, roleName } from "../../../../engine/dnssec/keys/key.ts";
import type { Name } from "../../../../engine/name.ts";
import { Type } from "../../../../engine/protocol.ts";
import { formatRdata } from "../../../../engine/records/rdata.ts";
import type { Key as KeyStatus } from "../../../../schema/api.ts";
import { dsRdata } from "../../../zone/dnssec/ds.ts";
import { keyBits } from "../../../zone/dnssec/public-key.ts";
import { dnskeyOf, ksksIn } from "./apex-records.ts";
import type { KeyManager } from "./key-manager.ts";

export interface Timeline {
  readonly keys: readonly KeyStatus[];
  /** `at` is undefined when it depends on the parent or the edge. */
  readonly next: { readonly event: string; readonly at: number | undefined } | undefined;
}

export function timelineOf(manager: KeyManager): Timeline {
  const { ring, now } = manager;
  const keys = ring.keys.map((key) => statusOf(ring.origin, key, now));
  const [first] = manager
    .upcoming()
    .map(({ event, at, wait, isHeld }) => ({ event, at: Math.max(at, now + wait), isHeld }))
    .sort((a, b) => a.at - b.at);
  const awaitsParent = ksksIn("ready", ring.keys, now).length > 0;
  if (first) return { keys, next: { event: first.event, at: first.isHeld ? undefined : first.at } };
  return { keys, next: awaitsParent ? { event: "the parent publishes the DS", at: undefined } : undefined };
}

export function statusOf(origin: Name, key: Key, now: number): KeyStatus {
  return {
    id: key.id,
    tag: keyTag(dnskeyOf(key, now)),
    algorithm: findAlgorithm(algorithmOf(key))?.name ?? String(algorithmOf(key)),
    bits: keyBits(key.dnskey),
    role: roleName(key),
    state: phaseOf(key, now),
    timers: key.timers,
    ds: key.ksk ? dsTexts(origin, key) : [],
  };
}

/** RFC 8624 §3.3: no SHA-1. */
export function dsTexts(origin: Name, { dnskey }: Key): string[] {
  return (["sha256", "sha384"] as const).map((digest) => formatRdata(Type.DS, dsRdata(origin, dnskey, digest)));
}
