// Frames made and taken apart without the product's code.
import { parseAddress } from "../../../engine/address.ts";
import { FrameWriter } from "../../../gateway/server/listen/xdp/frame-writer.ts";
import { CLIENT, SERVER } from "../../support/network.ts";

export interface FrameParts {
  payload?: Uint8Array;
  ipv6?: boolean;
  from?: string;
  to?: string;
  fromMac?: string;
  toMac?: string;
  port?: number;
  toPort?: number;
  vlans?: number[];
  /** Makes it a TCP segment. */
  tcp?: { sequence: number; acknowledgment?: number; flags: number; window?: number; options?: number[] };
}

const u16 = (...values: number[]) => Buffer.from(values.flatMap((value) => [(value >> 8) & 255, value & 255]));
const macBytes = (mac: string) => Buffer.from(mac.replaceAll(":", ""), "hex");

/** 0 for bytes that hold their own right checksum. */
export function checksum(...parts: Uint8Array[]): number {
  const sum = Buffer.concat(parts).reduce((total, byte, i) => total + (i % 2 ? byte : byte << 8), 0);
  return 0xffff - (sum % 0xffff || 0xffff);
}

export function frameOf({
  payload = Buffer.alloc(0),
  ipv6,
  port = 4000,
  toPort = 53,
  vlans = [],
  tcp,
  ...ends
}: FrameParts): Buffer {
  const family = ipv6 ? "ipv6" : "ipv4";
  const { from = CLIENT[family], to = SERVER[family], fromMac = CLIENT.mac, toMac = SERVER.mac } = ends;
  const addresses = Buffer.concat([parseAddress(from), parseAddress(to)]);
  const protocol = tcp ? 6 : 17;
  const segment = Buffer.concat([u16(port, toPort), tcp ? tcpHeader(tcp) : u16(8 + payload.length, 0), payload]);
  segment.writeUInt16BE(checksum(addresses, u16(protocol, segment.length), segment) || 0xffff, tcp ? 16 : 6);
  const fields = ipv6
    ? u16(0x6000, 0, segment.length, (protocol << 8) | 64)
    : u16(0x4500, 20 + segment.length, 1, 0, (64 << 8) | protocol, 0);
  if (!ipv6) fields.writeUInt16BE(checksum(fields, addresses), 10);
  const types = u16(...vlans.flatMap((vlan) => [0x8100, vlan]), ipv6 ? 0x86dd : 0x0800);
  return Buffer.concat([macBytes(toMac), macBytes(fromMac), types, fields, addresses, segment]);
}

function tcpHeader({ sequence, acknowledgment = 0, flags, window = 65535, options = [] }: FrameParts["tcp"]): Buffer {
  const offsetAndFlags = ((5 + options.length / 4) << 12) | flags;
  const numbers = [sequence, acknowledgment].flatMap((number) => [number >>> 16, number]);
  return Buffer.concat([u16(...numbers, offsetAndFlags, window, 0, 0), Buffer.from(options)]);
}

/** Undefined unless it is a whole UDP or TCP packet with right checksums. */
export function partsOf(frame: Buffer) {
  const vlans = [];
  let at = 12;
  for (; [0x8100, 0x88a8].includes(frame.readUInt16BE(at)); at += 4) vlans.push(frame.readUInt16BE(at + 2));
  const ipv6 = frame.readUInt16BE(at) === 0x86dd;
  const ip = frame.subarray(at + 2);
  if (!ipv6 && (frame.readUInt16BE(at) !== 0x0800 || checksum(ip.subarray(0, 20)) !== 0)) return undefined;
  const protocol = ip[ipv6 ? 6 : 9];
  const addresses = ipv6 ? ip.subarray(8, 40) : ip.subarray(12, 20);
  const segment = ipv6 ? ip.subarray(40, 40 + ip.readUInt16BE(4)) : ip.subarray(20, ip.readUInt16BE(2));
  if (![6, 17].includes(protocol) || checksum(addresses, u16(protocol, segment.length), segment) !== 0)
    return undefined;
  const tcp =
    protocol === 6
      ? {
          sequence: segment.readUInt32BE(4),
          acknowledgment: segment.readUInt32BE(8),
          flags: segment[13],
          window: segment.readUInt16BE(14),
        }
      : undefined;
  const toMac = frame.toString("hex", 0, 6).match(/../g).join(":");
  const payload = segment.subarray(tcp ? 4 * (segment[12] >> 4) : 8);
  return {
    toMac,
    vlans,
    ipv6,
    addresses,
    port: segment.readUInt16BE(0),
    toPort: segment.readUInt16BE(2),
    tcp,
    payload,
  };
}

/** A writer whose frames end up in a list. */
export function collectingWriter(mtu = 1500): { writer: FrameWriter; sent: Buffer[] } {
  const memory = Buffer.alloc(2048, 0xee);
  const sent: Buffer[] = [];
  const commit = (offset, length) => void sent.push(Buffer.from(memory.subarray(offset, offset + length)));
  return { writer: new FrameWriter({ view: new DataView(memory.buffer), claim: () => 256, commit }, mtu), sent };
}
