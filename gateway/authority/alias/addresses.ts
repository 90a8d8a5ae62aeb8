import { equalBytes } from "../../../engine/bytes.ts";
import { Draft } from "../../../engine/image/draft.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import type { Name } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import type { RRset } from "../../../engine/record.ts";
import { hashPage } from "../../zone/page-hash.ts";

export const ADDRESS_TYPES = [Type.A, Type.AAAA] as const;

/** What one name is to have for a type. No RDATA removes the set. */
export interface Addresses extends RRset {
  readonly owner: Name;
}

/** `zone` itself if it has them all already. */
export function withAddresses(zone: Zone, all: readonly Addresses[]): Zone {
  const changes = all.filter((wanted) => {
    const held = zone.rrset(wanted.owner, wanted.type);
    return !sameRdatas(held, wanted) || (held !== undefined && held.ttl !== wanted.ttl);
  });
  if (changes.length === 0) return zone;
  const draft = new Draft(zone);
  for (const wanted of changes) {
    if (wanted.rdatas.length > 0) draft.setRRset(wanted.owner, wanted);
    else draft.removeRRset(wanted.owner, wanted.type);
  }
  return draft.finish(hashPage);
}

/** Both are in canonical order. */
export function sameRdatas(held: Pick<RRset, "rdatas"> | undefined, { rdatas }: Pick<RRset, "rdatas">): boolean {
  const others = held?.rdatas ?? [];
  return others.length === rdatas.length && others.every((rdata, i) => equalBytes(rdata, rdatas[i]));
}

export function hasAddresses(zone: Zone, owner: Name): boolean {
  return ADDRESS_TYPES.some((type) => zone.rrset(owner, type) !== undefined);
}

/**
 * A file or a provider does not know what was resolved, so each ALIAS keeps the addresses that its name had. Those
 * that come with a new ALIAS stand until its first lookup.
 */
export function carryAddresses(previous: Zone, next: Zone, owners: Iterable<Name>): Zone {
  const kept = [...owners]
    .filter((owner) => hasAddresses(previous, owner))
    .filter((owner) => previous.rrset(owner, Type.ALIAS) !== undefined || !hasAddresses(next, owner))
    .flatMap((owner) =>
      ADDRESS_TYPES.map((type) => ({ owner, type, ttl: 0, rdatas: [], ...previous.rrset(owner, type) })),
    );
  return withAddresses(next, kept);
}
