// HAProxy's PROXY protocol, version 2 (§2.2): a proxy names the real client in front of a datagram or a stream.
import { type AddressRange, inAnyRange, unmapped } from "../../../engine/address.ts";
import type { Client } from "../../../engine/answer/snapshot.ts";
import { readU16 } from "../../../engine/bytes.ts";

/** No DNS query starts like this, with its length in front or without. */
const SIGNATURE = [0x0d, 0x0a, 0x0d, 0x0a, 0x00, 0x0d, 0x0a, 0x51, 0x55, 0x49, 0x54, 0x0a];
const FIXED_LENGTH = 16;
/** With the version in the upper half. LOCAL is for the proxy's own queries, such as health checks. */
const Command = { LOCAL: 0x20, PROXY: 0x21 } as const;
const ADDRESS_LENGTH_BY_FAMILY = [undefined, 4, 16];

export interface Proxied {
  /** What follows the header. */
  readonly message: Uint8Array;
  readonly client: Client;
}

/** How many bytes `unwrapProxied` needs, as far as the first `length` tell. 0 if they do not start a header. */
export function proxyHeaderLength(bytes: Uint8Array, length: number): number {
  for (let i = 0; i < Math.min(length, SIGNATURE.length); i++) if (bytes[i] !== SIGNATURE[i]) return 0;
  return length < FIXED_LENGTH ? FIXED_LENGTH : FIXED_LENGTH + readU16(bytes, 14);
}

/** Undefined unless the first `length` bytes come from a trusted proxy and start with a whole, usable header. */
export function unwrapProxied(
  bytes: Uint8Array,
  length: number,
  sender: Client,
  trusted: readonly AddressRange[],
): Proxied | undefined {
  const end = trusted.length === 0 ? 0 : proxyHeaderLength(bytes, length);
  if (end === 0 || end > length || !inAnyRange(sender.address, trusted)) return undefined;
  const message = bytes.subarray(end, length);
  // A certificate would be the proxy's, so it is not passed on.
  const { transport, local, localPort, port } = sender;
  if (bytes[12] === Command.LOCAL) {
    return { message, client: { transport, local, localPort, address: sender.address, port } };
  }
  const addressLength = ADDRESS_LENGTH_BY_FAMILY[bytes[13] >> 4];
  if (bytes[12] !== Command.PROXY || addressLength === undefined) return undefined;
  const portsAt = FIXED_LENGTH + 2 * addressLength;
  if (end < portsAt + 4) return undefined;
  const address = unmapped(bytes.subarray(FIXED_LENGTH, FIXED_LENGTH + addressLength));
  return { message, client: { transport, local, localPort, address, port: readU16(bytes, portsAt) } };
}
