// A new KSK does not match the DS at the parent, so making one for a zone that has had one takes the zone offline.

import { existsSync, readdirSync } from "node:fs";
import { equalBytes, readU16 } from "../../../../engine/bytes.ts";
import type { ApexKsks } from "../../../../engine/dnssec/apex-ksks.ts";
import { KeyFlag, keyTag, readDnskey } from "../../../../engine/dnssec/keys/dnskey.ts";
import { KEY_TYPES, signaturesOf } from "../../../../engine/dnssec/rrsets.ts";
import { readRrsig } from "../../../../engine/dnssec/rrsig.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { canonicalText, type Name, parentName } from "../../../../engine/name.ts";
import { InputError } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import type { ZoneSet } from "../../../zone/zone-set.ts";
import type { KeyRing } from "./key-ring.ts";

type Trace = Pick<ResourceRecord, "type" | "rdata">;

interface Places {
  readonly versions: readonly (Zone | undefined)[];
  readonly knotJournal: readonly Trace[];
  readonly zones: ZoneSet;
}

/** Keeps a zone out of service, or from the edge, until the operator brings its keys or starts afresh. */
export class ForeignKsk extends InputError {}

/** Why the ring's keys must not take the place of those that the edge serves. `published` are further DNSKEYs of ours. */
export function conflictWithEdge(
  { name, database, state }: KeyRing,
  atEdge: ApexKsks,
  published: readonly Uint8Array[] = [],
): ForeignKsk | undefined {
  const ours = [...state.keys.map(({ dnskey }) => dnskey), ...published];
  const givenUp = [...(state.purged ?? []), ...(state.formerKsks ?? [])];
  const isKnown = (dnskey: Uint8Array): boolean =>
    ours.some((own) => equalBytes(own, dnskey)) || givenUp.includes(keyTag(dnskey));
  if (atEdge.dnskeys.some(isKnown) || (state.afreshAt ?? -Infinity) >= atEdge.signedAt) return undefined;
  return new ForeignKsk({
    cause: `the edge serves the zone with the KSK ${keyTag(atEdge.dnskeys[0])}, which ${database.directory} does not have, and another would not match the DS at the parent`,
    fix: `put that directory back, or run zone-restore with a backup; to start afresh, run \`sheetbend zone-keys-load -f ${name}\``,
  });
}

export function refuseIfKskExists(ring: KeyRing, places: Places): void {
  if (ring.state.afreshAt !== undefined && ring.keys.length === 0) return;
  const sign = signInRecords(ring, places) ?? signInKeystore(ring);
  if (sign === undefined) return;
  throw new ForeignKsk({
    cause: `${sign}, but ${ring.database.directory} has no KSK in use for the zone, and a new one would not match the DS at the parent`,
    fix: `correct database.kasp-db or import the key; to start afresh, run \`sheetbend zone-keys-load -f ${ring.name}\`, or the same with no zone for all`,
  });
}

function signInRecords({ origin, policy, state }: KeyRing, places: Places): string | undefined {
  // The operator has said that the zone's own records may be another signer's.
  const isShared =
    policy["dnskey-management"] === "incremental" || policy["unsafe-operation"].includes("no-update-dnskey");
  const found = {
    "the zone": isShared ? [] : places.versions.flatMap((zone) => (zone ? apexTraces(zone) : [])),
    "Knot's journal": places.knotJournal,
    "the parent zone": isShared ? [] : delegationTraces(origin, places.zones),
  };
  const foreign = state.keys.filter((key) => key.publicOnly).map((key) => keyTag(key.dnskey));
  const dismissed = [...foreign, ...(state.purged ?? [])];
  for (const [place, traces] of Object.entries(found)) {
    const tag = traces.map(kskTag).find((candidate) => candidate !== undefined && !dismissed.includes(candidate));
    if (tag !== undefined) return `${place} shows a KSK with the tag ${tag}`;
  }
  return undefined;
}

/** The database is written before the first key is, so keys without one mean that it has been lost. */
function signInKeystore({ database, policy: { keystore } }: KeyRing): string | undefined {
  if (database.exists) return undefined;
  const used = keystore.find(
    ({ backend, config }) =>
      backend === "pem" && existsSync(config) && readdirSync(config).some((name) => name.endsWith(".pem")),
  );
  return used && `${used.config} holds private keys that no database describes`;
}

function apexTraces(zone: Zone): Trace[] {
  const signatures = signaturesOf(zone.names.get(zone.origin), Type.DNSKEY);
  return [
    ...KEY_TYPES.flatMap((type) => tracesIn(zone, zone.origin, type)),
    ...signatures.map((rdata) => ({ type: Type.RRSIG, rdata })),
  ];
}

function delegationTraces(origin: Name, zones: ZoneSet): Trace[] {
  for (let name = origin; name.length > 1; ) {
    name = parentName(name);
    const parent = zones.get(canonicalText(name))?.contents;
    if (parent) return tracesIn(parent, origin, Type.DS);
  }
  return [];
}

function tracesIn(zone: Zone, owner: Name, type: number): Trace[] {
  return zone.rrset(owner, type)?.rdatas.map((rdata) => ({ type, rdata })) ?? [];
}

function kskTag({ type, rdata }: Trace): number | undefined {
  if (type === Type.DNSKEY || type === Type.CDNSKEY) {
    return readDnskey(rdata).flags & KeyFlag.SEP ? keyTag(rdata) : undefined;
  }
  if (type === Type.DS || type === Type.CDS) return rdata[2] === 0 ? undefined : readU16(rdata, 0);
  return type === Type.RRSIG && readU16(rdata, 0) === Type.DNSKEY ? readRrsig(rdata, 0).keyTag : undefined;
}
