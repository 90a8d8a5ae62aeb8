// HAProxy's PROXY protocol, version 2 (§2.2): a proxy names the real client in front of a datagram.

import { type AddressRange, inAnyRange } from "../../engine/address.ts";
import type { Client } from "../../engine/answer/snapshot.ts";
import { readU16 } from "../../engine/bytes.ts";

/** The signature, then version 2 with the command PROXY. No DNS query starts like this. */
const PREFIX = [0x0d, 0x0a, 0x0d, 0x0a, 0x00, 0x0d, 0x0a, 0x51, 0x55, 0x49, 0x54, 0x0a, 0x21];
const FIXED_LENGTH = 16;
const ADDRESS_LENGTH_BY_FAMILY = [undefined, 4, 16];

export interface Proxied {
  readonly message: Uint8Array;
  readonly client: Client;
}

/** Undefined unless the first `length` bytes come from a trusted proxy and start with a whole header. */
export function unwrapProxied(
  datagram: Uint8Array,
  length: number,
  sender: Client,
  trusted: readonly AddressRange[],
): Proxied | undefined {
  if (trusted.length === 0 || length < FIXED_LENGTH) return undefined;
  for (let i = 0; i < PREFIX.length; i++) if (datagram[i] !== PREFIX[i]) return undefined;
  const addressLength = ADDRESS_LENGTH_BY_FAMILY[datagram[13] >> 4];
  if (addressLength === undefined || !inAnyRange(sender.address, trusted)) return undefined;
  const portsAt = FIXED_LENGTH + 2 * addressLength;
  const end = FIXED_LENGTH + readU16(datagram, 14);
  if (end < portsAt + 4 || end > length) return undefined;
  const address = datagram.subarray(FIXED_LENGTH, FIXED_LENGTH + addressLength);
  return {
    message: datagram.subarray(end, length),
    client: { transport: sender.transport, address, port: readU16(datagram, portsAt) },
  };
}
