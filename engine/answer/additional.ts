import { findSet, flagsOf, NodeFlag, nextSet, SET_HEADER_BYTES, typeOfSet } from "../image/node.ts";
import type { Zone } from "../image/zone.ts";
import { endsWithName, LOWER_CASE, nameLengthAt } from "../name.ts";
import { Type } from "../protocol.ts";
import { Match, MatchKind } from "./match.ts";
import type { SetWriter } from "./sets.ts";

const ADDRESS_TYPES = [Type.A, Type.AAAA];

/** Where a record names a host whose address the client will want next, or -1 (RFC 1035 §3.3, 2782, 9460 §4.1). */
export function hostOffsetOf(type: number): number {
  if (type === Type.NS) return 0;
  if (type === Type.MX || type === Type.SVCB || type === Type.HTTPS) return 2;
  return type === Type.SRV ? 6 : -1;
}

/** Fills the additional section with the addresses of the hosts that a set names, as far as the zone has them. */
export class AdditionalWriter {
  readonly #sets: SetWriter;
  readonly #host = new Match();

  constructor(sets: SetWriter) {
    this.#sets = sets;
  }

  /** `cut` is the delegation's entry when the set is a referral's NS, and otherwise 0. */
  write(zone: Zone, set: number, cut: number): void {
    // RFC 9471 §3.1: glue below the cut must fit or the reply is truncated, so it goes first.
    if (cut !== 0) this.#writeHosts(zone, set, cut, true);
    this.#writeHosts(zone, set, cut, false);
  }

  #writeHosts(zone: Zone, set: number, cut: number, required: boolean): void {
    const { arena } = zone;
    const host = this.#host;
    const type = typeOfSet(arena, set);
    const offset = 2 + hostOffsetOf(type);
    const first = set + SET_HEADER_BYTES;
    const { reply } = this.#sets;
    for (let record = first; record < nextSet(arena, set); record += 2 + arena.view.getUint16(record)) {
      const start = record + offset;
      host.copyName(0, arena.bytes, start, start + nameLengthAt(arena.bytes, start));
      // SVCB keeps the case of its target.
      for (let i = 0; i < host.nameLength; i++) host.name[i] = LOWER_CASE[host.name[i]];
      if (!endsWithName(host.name, host.nameLength, zone.origin)) continue;
      if (type !== Type.NS && this.#namedBefore(zone, first, record, offset)) continue;
      host.locate(zone);
      if ((host.kind === MatchKind.DELEGATION && host.entry === cut) !== required) continue;
      const entry = this.#addressNode(zone, type);
      for (let i = 0; entry !== 0 && i < ADDRESS_TYPES.length && !reply.truncated; i++) {
        const addresses = findSet(arena, entry, ADDRESS_TYPES[i]);
        if (addresses !== 0 && required) this.#sets.put(zone, entry, addresses, host.name, 0);
        else if (addresses !== 0) this.#sets.offer(zone, entry, addresses, host.name);
      }
    }
  }

  #addressNode(zone: Zone, type: number): number {
    const { kind, entry, key } = this.#host;
    if (kind === MatchKind.EXACT) return entry;
    // Data below a cut is not ours to give, except as glue for name servers.
    if (kind === MatchKind.DELEGATION) return type === Type.NS ? zone.find(key.bytes, key.length) : 0;
    // RFC 4035 §3.1.3.3: signed wildcard data would need a proof of its own.
    const usable =
      kind === MatchKind.WILDCARD && !this.#sets.signed && !(flagsOf(zone.arena, entry) & NodeFlag.DELEGATION);
    return usable ? entry : 0;
  }

  #namedBefore({ arena }: Zone, first: number, record: number, offset: number): boolean {
    const { name, nameLength } = this.#host;
    for (let other = first; other < record; other += 2 + arena.view.getUint16(other)) {
      let same = 0;
      while (same < nameLength && LOWER_CASE[arena.bytes[other + offset + same]] === name[same]) same++;
      if (same === nameLength) return true;
    }
    return false;
  }
}
