import { findSet, firstRdata, flagsOf, NodeFlag, nextSet, SET_HEADER_BYTES, typeOfSet } from "../image/node.ts";
import type { Zone } from "../image/zone.ts";
import { endsWithName, LOWER_CASE, nameLengthAt } from "../name.ts";
import { Type } from "../protocol.ts";
import { Match, MatchKind } from "./match.ts";
import type { SetWriter } from "./sets.ts";

const ADDRESS_TYPES = [Type.A, Type.AAAA];
/** RFC 9460 §2.4.2 wants a limit on a chain of aliases. A client asks again for the rest. */
const MAX_SERVICE_ALIASES = 4;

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
  /** The sets whose hosts are wanted: the answer's, and those that its aliases lead to. */
  readonly #chain = new Int32Array(1 + MAX_SERVICE_ALIASES);

  constructor(sets: SetWriter) {
    this.#sets = sets;
  }

  /** `cut` is the delegation's entry when the set is a referral's NS, and otherwise 0. */
  write(zone: Zone, set: number, cut: number): void {
    const type = typeOfSet(zone.arena, set);
    this.#chain[0] = set;
    const links = type === Type.SVCB || type === Type.HTTPS ? this.#followAliases(zone, type) : 1;
    // RFC 9471 §3.1: glue below the cut must fit or the reply is truncated, so it goes first.
    if (cut !== 0) this.#writeHosts(zone, 0, cut, true);
    for (let link = 0; link < links; link++) this.#writeHosts(zone, link, cut, false);
  }

  /** RFC 9460 §4.1: a record in alias mode brings its target's set of the same type. Returns the chain's length. */
  #followAliases(zone: Zone, type: number): number {
    const { arena } = zone;
    const chain = this.#chain;
    let links = 1;
    for (; links < chain.length; links++) {
      // Alias mode is priority 0, which sorts first. With the root as its target there is no service (§2.5.1).
      const rdata = firstRdata(chain[links - 1]);
      const isAlias = arena.view.getUint16(rdata) === 0 && arena.bytes[rdata + 2] !== 0;
      if (!isAlias || !this.#takeHost(zone, rdata + 2)) break;
      this.#host.locate(zone);
      const entry = this.#hostNode(zone, type);
      const set = entry === 0 ? 0 : findSet(arena, entry, type);
      const loops = chain.lastIndexOf(set, links - 1) >= 0;
      if (set === 0 || loops || !this.#sets.offer(zone, entry, set, this.#host.name)) break;
      chain[links] = set;
    }
    return links;
  }

  /** Makes the name at `start` the host. False if it is not in the zone. */
  #takeHost({ arena, origin }: Zone, start: number): boolean {
    const host = this.#host;
    host.copyName(0, arena.bytes, start, start + nameLengthAt(arena.bytes, start));
    // SVCB keeps the case of its target.
    for (let i = 0; i < host.nameLength; i++) host.name[i] = LOWER_CASE[host.name[i]];
    return endsWithName(host.name, host.nameLength, origin);
  }

  #writeHosts(zone: Zone, link: number, cut: number, required: boolean): void {
    const { arena } = zone;
    const set = this.#chain[link];
    const host = this.#host;
    const type = typeOfSet(arena, set);
    const offset = 2 + hostOffsetOf(type);
    const first = set + SET_HEADER_BYTES;
    const { reply } = this.#sets;
    for (let record = first; record < nextSet(arena, set); record += 2 + arena.view.getUint16(record)) {
      if (!this.#takeHost(zone, record + offset)) continue;
      if (type !== Type.NS && this.#namedBefore(zone, link, record, offset)) continue;
      host.locate(zone);
      if ((host.kind === MatchKind.DELEGATION && host.entry === cut) !== required) continue;
      const entry = this.#hostNode(zone, type);
      for (let i = 0; entry !== 0 && i < ADDRESS_TYPES.length && !reply.truncated; i++) {
        const addresses = findSet(arena, entry, ADDRESS_TYPES[i]);
        if (addresses !== 0 && required) this.#sets.put(zone, entry, addresses, host.name, 0);
        else if (addresses !== 0) this.#sets.offer(zone, entry, addresses, host.name);
      }
    }
  }

  #hostNode(zone: Zone, type: number): number {
    const { kind, entry, key } = this.#host;
    if (kind === MatchKind.EXACT) return entry;
    // Data below a cut is not ours to give, except as glue for name servers.
    if (kind === MatchKind.DELEGATION) return type === Type.NS ? zone.find(key.bytes, key.length) : 0;
    // RFC 4035 §3.1.3.3: signed wildcard data would need a proof of its own.
    const usable =
      kind === MatchKind.WILDCARD && !this.#sets.signed && !(flagsOf(zone.arena, entry) & NodeFlag.DELEGATION);
    return usable ? entry : 0;
  }

  #namedBefore({ arena }: Zone, link: number, record: number, offset: number): boolean {
    const { name, nameLength } = this.#host;
    for (let earlier = 0; earlier <= link; earlier++) {
      const set = this.#chain[earlier];
      const end = earlier === link ? record : nextSet(arena, set);
      for (let other = set + SET_HEADER_BYTES; other < end; other += 2 + arena.view.getUint16(other)) {
        let same = 0;
        while (same < nameLength && LOWER_CASE[arena.bytes[other + offset + same]] === name[same]) same++;
        if (same === nameLength) return true;
      }
    }
    return false;
  }
}
