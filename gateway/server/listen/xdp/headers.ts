// The layouts of the headers that the filter and the threads both read. Numbers are offsets unless named otherwise.

export const Ethernet = { DESTINATION: 0, SOURCE: 6, TYPE: 12, BYTES: 14, MAC_BYTES: 6 } as const;
export const EtherType = { IPV4: 0x0800, IPV6: 0x86dd, VLAN: 0x8100, OUTER_VLAN: 0x88a8 } as const;
export const VLAN_TAG_BYTES = 4;
export const MAX_VLAN_TAGS = 2;

/** RFC 791 §3.1, without options. */
export const Ipv4 = {
  FIRST_BYTE: 0x45,
  LENGTH: 2,
  ID: 4,
  FRAGMENT: 6,
  HOPS: 8,
  PROTOCOL: 9,
  CHECKSUM: 10,
  SOURCE: 12,
  DESTINATION: 16,
  BYTES: 20,
  ADDRESS_BYTES: 4,
} as const;
/** In `Ipv4.FRAGMENT`: "more fragments" and the offset, of which a whole packet has neither. */
export const IS_FRAGMENT = 0x3fff;

/** RFC 8200 §3. */
export const Ipv6 = {
  FIRST_BYTE: 0x60,
  LENGTH: 4,
  PROTOCOL: 6,
  HOPS: 7,
  SOURCE: 8,
  DESTINATION: 24,
  BYTES: 40,
  ADDRESS_BYTES: 16,
} as const;

export const Protocol = { TCP: 6, UDP: 17, IPV6_FRAGMENT: 44 } as const;

/** UDP and TCP start alike. */
export const Ports = { SOURCE: 0, DESTINATION: 2 } as const;
/** RFC 768. */
export const Udp = { LENGTH: 4, CHECKSUM: 6, BYTES: 8 } as const;
/** RFC 9293 §3.1, without options. */
export const Tcp = {
  SEQUENCE: 4,
  ACKNOWLEDGMENT: 8,
  DATA_OFFSET: 12,
  FLAGS: 13,
  WINDOW: 14,
  CHECKSUM: 16,
  BYTES: 20,
} as const;

/** RFC 1071: adds bytes to a checksum. The result is folded to 16 bits, and not yet inverted. */
export function addToChecksum(start: number, view: DataView, from: number, end: number): number {
  let sum = start;
  let at = from;
  for (; at + 4 <= end; at += 4) {
    const pair = view.getInt32(at);
    sum = (sum + (pair >>> 16) + (pair & 0xffff)) | 0;
  }
  for (let shift = 8; at < end; at++, shift ^= 8) sum = (sum + (view.getUint8(at) << shift)) | 0;
  sum = (sum & 0xffff) + (sum >>> 16);
  return (sum & 0xffff) + (sum >>> 16);
}

/** For the few bytes of a packet, this beats `set` on a new subarray. */
export function copyBytes(from: DataView, fromAt: number, to: DataView, toAt: number, count: number): void {
  let i = 0;
  for (; i + 4 <= count; i += 4) to.setInt32(toAt + i, from.getInt32(fromAt + i, true), true);
  for (; i < count; i++) to.setUint8(toAt + i, from.getUint8(fromAt + i));
}
