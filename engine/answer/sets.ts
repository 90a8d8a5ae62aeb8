import { writeNameOfKey } from "../image/key.ts";
import { findSignatures, nextSet, ttlOfSet, typeOfSet } from "../image/node.ts";
import { valueAt } from "../image/page.ts";
import type { Zone } from "../image/zone.ts";
import { MAX_NAME_LENGTH } from "../name.ts";
import { Flag, Type } from "../protocol.ts";
import type { Reply } from "./reply.ts";

/** Puts a zone's sets into a reply, each followed by its signatures when those are wanted (RFC 4035 §3.1.1). */
export class SetWriter {
  readonly reply: Reply;
  /** The client set DO, and the zone is signed. */
  signed = false;
  /** How many records into each set to start. */
  rotation = 0;
  readonly #owner = new Uint8Array(MAX_NAME_LENGTH + 1);

  constructor(reply: Reply) {
    this.reply = reply;
  }

  /** A set that the client needs: if it does not fit, the reply is truncated (RFC 2181 §9) and takes no more. */
  put(zone: Zone, entry: number, set: number, owner: Uint8Array, ownerAt: number): void {
    this.#require(zone, entry, set, owner, ownerAt, ttlOfSet(zone.arena, set));
  }

  /** A set that the client can do without. False if it, or its signatures, found no room. */
  offer(zone: Zone, entry: number, set: number, owner: Uint8Array): boolean {
    return !this.reply.truncated && this.#write(zone, entry, set, owner, 0, ttlOfSet(zone.arena, set));
  }

  /** RFC 2308 §3: a negative answer lives no longer than the SOA's TTL or its MINIMUM. */
  putNegativeSoa(zone: Zone, owner: Uint8Array, ownerAt: number): void {
    const { arena, soaSet } = zone;
    const ttl = ttlOfSet(arena, soaSet);
    const minimum = arena.view.getInt32(nextSet(arena, soaSet) - 4);
    this.#require(zone, zone.layout.apex, soaSet, owner, ownerAt, minimum >>> 0 < ttl >>> 0 ? minimum : ttl);
  }

  /** Good until the next call. */
  nameOf({ arena, origin }: Zone, entry: number): Uint8Array {
    writeNameOfKey(arena.bytes, entry + 2, valueAt(arena, entry), origin, this.#owner);
    return this.#owner;
  }

  #require(zone: Zone, entry: number, set: number, owner: Uint8Array, ownerAt: number, ttl: number): void {
    if (!this.reply.truncated && !this.#write(zone, entry, set, owner, ownerAt, ttl)) this.reply.flags |= Flag.TC;
  }

  #write({ arena }: Zone, entry: number, set: number, owner: Uint8Array, ownerAt: number, ttl: number): boolean {
    if (!this.reply.addSet(arena, set, owner, ownerAt, ttl, this.rotation)) return false;
    const type = typeOfSet(arena, set);
    const signatures = this.signed && type !== Type.RRSIG ? findSignatures(arena, entry, type) : 0;
    // RFC 4034 §3: a signature has the TTL of what it covers.
    return signatures === 0 || this.reply.addSet(arena, signatures, owner, ownerAt, ttl, 0);
  }
}
