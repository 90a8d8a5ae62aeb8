import { readU16 } from "../bytes.ts";
import { LOWER_CASE, MAX_NAME_LENGTH, nameLengthAt } from "../name.ts";
import { SHA1_BYTES, SHA1_SLACK, sha1InPlace } from "./sha1.ts";

export const HASH_LABEL_LENGTH = 32;
const BASE32HEX = new TextEncoder().encode("0123456789abcdefghijklmnopqrstuv");
const bytes = new Uint8Array(2 * MAX_NAME_LENGTH + SHA1_SLACK);
const view = new DataView(bytes.buffer);
const digest = bytes.subarray(0, SHA1_BYTES);

/**
 * RFC 5155 §5. `parameters` is NSEC3PARAM or NSEC3 RDATA, and the name starts at `start`.
 * The result is overwritten by the next call.
 */
export function nsec3Hash(parameters: Uint8Array, name: Uint8Array, start = 0): Uint8Array {
  let length = nameLengthAt(name, start);
  for (let i = 0; i < length; i++) bytes[i] = LOWER_CASE[name[start + i]];
  const saltLength = parameters[4];
  for (let rounds = readU16(parameters, 2); rounds >= 0; rounds--) {
    for (let i = 0; i < saltLength; i++) bytes[length + i] = parameters[5 + i];
    sha1InPlace(view, length + saltLength);
    length = SHA1_BYTES;
  }
  return digest;
}

/** Writes a hash as the first label of its NSEC3 owner: lower-case base32hex (RFC 5155 §3.3). */
export function writeHashLabel(hash: Uint8Array, label: Uint8Array): void {
  for (let i = 0, at = 0, bits = 0, held = 0; i < SHA1_BYTES; i++) {
    held = ((held << 8) | hash[i]) & 0xffff;
    for (bits += 8; bits >= 5; bits -= 5) label[at++] = BASE32HEX[(held >> (bits - 5)) & 31];
  }
}
