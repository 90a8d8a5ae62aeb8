import { compareBytes, readU16, writeU16 } from "./bytes.ts";

/** An IP address in network order: 4 bytes or 16. */
export type Address = Uint8Array;

/** A subnet, a range or one address, as its first and last address. Both are of one family. */
export interface AddressRange {
  readonly first: Address;
  readonly last: Address;
}

/** Undefined when the text is neither an IPv4 nor an IPv6 address. */
export function parseAddress(text: string): Address | undefined {
  return text.includes(":") ? parseIpv6(text) : parseIpv4(text);
}

function parseIpv4(text: string): Address | undefined {
  const octets = text.split(".");
  // A leading zero is refused because some programs read it as octal.
  const valid = octets.length === 4 && octets.every((octet) => /^(0|[1-9]\d{0,2})$/.test(octet) && Number(octet) < 256);
  return valid ? Uint8Array.from(octets, Number) : undefined;
}

/** RFC 4291 §2.2. */
function parseIpv6(text: string): Address | undefined {
  const lastGroupAt = text.lastIndexOf(":") + 1;
  const ipv4 = text.includes(".") ? parseIpv4(text.slice(lastGroupAt)) : undefined;
  const halves = (ipv4 ? `${text.slice(0, lastGroupAt)}0:0` : text).split("::");
  const [head, tail = []] = halves.map((half) => (half === "" ? [] : half.split(":")));
  const gap = 8 - head.length - tail.length;
  if (halves.length > 2 || (halves.length === 2 ? gap < 1 : gap !== 0)) return undefined;
  const groups = [...head, ...Array<string>(gap).fill("0"), ...tail];
  if (!groups.every((group) => /^[0-9a-f]{1,4}$/i.test(group))) return undefined;
  const address = new Uint8Array(16);
  for (const [i, group] of groups.entries()) writeU16(address, 2 * i, Number.parseInt(group, 16));
  if (ipv4) address.set(ipv4, 12);
  return address;
}

export function formatAddress(address: Address): string {
  if (address.length === 4) return `${address[0]}.${address[1]}.${address[2]}.${address[3]}`;
  if (isMappedIpv4(address)) return `::ffff:${address.subarray(12).join(".")}`;
  // RFC 5952 §4.2: "::" stands for the first of the longest runs of two or more zero groups.
  let [gapAt, gapLength] = [-1, 1];
  for (let group = 0, zeros = 0; group < 8; group++) {
    zeros = readU16(address, 2 * group) === 0 ? zeros + 1 : 0;
    if (zeros > gapLength) [gapAt, gapLength] = [group + 1 - zeros, zeros];
  }
  let text = "";
  for (let group = 0; group < 8; group += group === gapAt ? gapLength : 1) {
    const separator = group === 0 || group === gapAt + gapLength ? "" : ":";
    text += group === gapAt ? "::" : separator + readU16(address, 2 * group).toString(16);
  }
  return text;
}

function isMappedIpv4(address: Address): boolean {
  return address.length === 16 && address.subarray(0, 12).every((byte, i) => byte === (i < 10 ? 0 : 0xff));
}

/** A peer's address as a socket or header reports it: "::ffff:a.b.c.d" is the IPv4 peer a.b.c.d. */
export function parsePeerAddress(text: string): Address | undefined {
  const address = parseAddress(text.replace(/%.*/, ""));
  return address && unmapped(address);
}

export function unmapped(address: Address): Address {
  return isMappedIpv4(address) ? Uint8Array.from(address.subarray(12)) : address;
}

export function subnetOf(address: Address, prefixLength: number): AddressRange {
  const hostBits = (i: number): number => 0xff >> Math.min(Math.max(prefixLength - 8 * i, 0), 8);
  return {
    first: Uint8Array.from(address, (byte, i) => byte & ~hostBits(i)),
    last: Uint8Array.from(address, (byte, i) => byte | hostBits(i)),
  };
}

export function inRange(address: Address, { first, last }: AddressRange): boolean {
  return address.length === first.length && compareBytes(first, address) <= 0 && compareBytes(address, last) <= 0;
}

/** It runs for every query, so it is a loop that allocates nothing. */
export function inAnyRange(address: Address, ranges: readonly AddressRange[]): boolean {
  for (let i = 0; i < ranges.length; i++) if (inRange(address, ranges[i])) return true;
  return false;
}

/** The ranges, split where needed to leave the address out. */
export function withoutAddress(ranges: readonly AddressRange[], address: Address): AddressRange[] {
  return ranges.flatMap((range) => {
    if (!inRange(address, range)) return [range];
    const below = compareBytes(range.first, address) < 0 ? [{ first: range.first, last: step(address, -1) }] : [];
    const above = compareBytes(address, range.last) < 0 ? [{ first: step(address, 1), last: range.last }] : [];
    return [...below, ...above];
  });
}

function step(address: Address, by: 1 | -1): Address {
  const carriesTo = address.findLastIndex((byte) => byte !== (by > 0 ? 0xff : 0));
  return Uint8Array.from(address, (byte, i) => (i >= carriesTo ? byte + by : byte));
}
