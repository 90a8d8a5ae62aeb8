import { concatBytes, equalBytes } from "../bytes.ts";
import type { NodeTree, ZoneNode } from "../image/node-tree.ts";
import type { Zone } from "../image/zone.ts";
import type { Name } from "../name.ts";
import { Type } from "../protocol.ts";
import type { RRset } from "../record.ts";
import { HASH_LABEL_LENGTH, nsec3Hash, writeHashLabel } from "./nsec3-hash.ts";
import { isAuthoritative } from "./rrsets.ts";
import { SHA1_BYTES } from "./sha1.ts";

// The shape of NSEC and NSEC3 chains, for those who make them and those who check them.

export const NSEC3_SHA1 = 1;
const OPT_OUT = 1;
const SALT_LENGTH_AT = 4;

/** RFC 4034 §4.1.2. */
export function bitmapOf(types: readonly number[]): Uint8Array {
  const bytes: number[] = [];
  let windowAt = -1;
  for (const type of types.toSorted((a, b) => a - b)) {
    if (windowAt < 0 || bytes[windowAt] !== type >> 8) windowAt = bytes.push(type >> 8, 0) - 2;
    const length = ((type & 0xff) >> 3) + 1;
    while (bytes.length < windowAt + 2 + length) bytes.push(0);
    bytes[windowAt + 1] = length;
    bytes[bytes.length - 1] |= 0x80 >> (type & 7);
  }
  return new Uint8Array(bytes);
}

/** RFC 4035 §2.3, RFC 5155 §3.2: the bitmap for a node that has, or is about to have, `rrsets` and their signatures. */
export function bitmapAt(node: ZoneNode, rrsets: readonly RRset[], denial: "nsec" | "nsec3"): Uint8Array {
  const types = denial === "nsec" ? [Type.NSEC as number] : [];
  for (const { type } of rrsets) {
    if (type !== Type.RRSIG && (type === Type.NS || isAuthoritative(node, type))) types.push(type);
  }
  if (types.some((type) => isAuthoritative(node, type))) types.push(Type.RRSIG);
  return bitmapOf(types);
}

type IsMember = (node: ZoneNode) => boolean;

/** The first member after `name`, which need not exist, going round at the end. */
export function memberAfter(tree: NodeTree, name: Name, isMember: IsMember): ZoneNode | undefined {
  for (const node of tree.from(name)) {
    if (isMember(node) && !equalBytes(node.name, name)) return node;
  }
  return tree[Symbol.iterator]().find(isMember);
}

/** The last member before `name`, which need not exist, going round at the start. */
export function memberBefore(tree: NodeTree, name: Name, isMember: IsMember): ZoneNode | undefined {
  const backFrom = (start: ZoneNode | undefined): ZoneNode | undefined => {
    let node = start;
    while (node !== undefined && !isMember(node)) node = tree.before(node.name);
    return node;
  };
  return backFrom(tree.before(name)) ?? backFrom(tree.last());
}

/** RFC 5155 §4.2. */
export function nsec3Parameters(iterations: number, salt: Uint8Array): Uint8Array {
  return Uint8Array.of(NSEC3_SHA1, 0, iterations >> 8, iterations, salt.length, ...salt);
}

/** The owner of the NSEC3 record for `name` (RFC 5155 §3). */
export function hashedName(parameters: Uint8Array, name: Name, { origin }: Zone): Name {
  const owner = new Uint8Array(1 + HASH_LABEL_LENGTH + origin.length);
  writeHashLabel(nsec3Hash(parameters, name), owner);
  owner.copyWithin(1, 0, HASH_LABEL_LENGTH);
  owner[0] = HASH_LABEL_LENGTH;
  owner.set(origin, 1 + HASH_LABEL_LENGTH);
  return owner;
}

/** The hash that the first label of an NSEC3 owner spells in base32hex. */
export function hashOfOwner(owner: Name): Uint8Array {
  const hash = new Uint8Array(SHA1_BYTES);
  for (let i = 1, at = 0, bits = 0, held = 0; i <= owner[0]; i++) {
    held = ((held << 5) | (owner[i] - (owner[i] <= 0x39 ? 0x30 : 0x57))) & 0xffff;
    bits += 5;
    if (bits < 8) continue;
    bits -= 8;
    hash[at++] = held >> bits;
  }
  return hash;
}

/** RFC 5155 §3.2. */
interface Nsec3 {
  /** As in NSEC3PARAM, whose flags are zero. */
  readonly parameters: Uint8Array;
  readonly optOut: boolean;
  readonly nextHash: Uint8Array;
  readonly bitmap: Uint8Array;
}

export function readNsec3(rdata: Uint8Array): Nsec3 {
  const hashLengthAt = SALT_LENGTH_AT + 1 + rdata[SALT_LENGTH_AT];
  const bitmapAt = hashLengthAt + 1 + rdata[hashLengthAt];
  const parameters = rdata.slice(0, hashLengthAt);
  parameters[1] = 0;
  return {
    parameters,
    optOut: (rdata[1] & OPT_OUT) !== 0,
    nextHash: rdata.subarray(hashLengthAt + 1, bitmapAt),
    bitmap: rdata.subarray(bitmapAt),
  };
}

export function writeNsec3({ parameters, optOut, nextHash, bitmap }: Nsec3): Uint8Array {
  const rdata = concatBytes([parameters, Uint8Array.of(nextHash.length), nextHash, bitmap]);
  rdata[1] = optOut ? OPT_OUT : 0;
  return rdata;
}
