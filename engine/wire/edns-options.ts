// The contents of the EDNS options that are shown to people.

import { type Address, formatAddress, parseAddress, subnetOf } from "../address.ts";
import { readU16 } from "../bytes.ts";
import { InputError } from "../problem.ts";

const IPV4_FAMILY = 1;
const IPV6_FAMILY = 2;

/** RFC 7871 §6, from "192.0.2.0/24". A bare address is cut to the prefix that §11.1 recommends for privacy. */
export function parseClientSubnet(text: string): Uint8Array {
  const [, host = "", digits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseAddress(host);
  const isIpv4 = address?.length === 4;
  const prefix = digits === undefined ? (isIpv4 ? 24 : 56) : Number(digits);
  if (!address || prefix > 8 * address.length) {
    throw new InputError({ cause: `"${text}" is not a subnet`, fix: "write it like 192.0.2.0/24 or 2001:db8::/56" });
  }
  const network = subnetOf(address, prefix).first.subarray(0, Math.ceil(prefix / 8));
  return Uint8Array.of(0, isIpv4 ? IPV4_FAMILY : IPV6_FAMILY, prefix, 0, ...network);
}

/** Undefined when the option is malformed. */
export function readClientSubnet(data: Uint8Array): { address: string; prefix: number; scope: number } | undefined {
  const family = readU16(data, 0);
  const address: Address = new Uint8Array(family === IPV4_FAMILY ? 4 : 16);
  if (family !== IPV4_FAMILY && family !== IPV6_FAMILY) return undefined;
  if (data.length < 4 || data.length > 4 + address.length) return undefined;
  address.set(data.subarray(4));
  return { address: formatAddress(address), prefix: data[2], scope: data[3] };
}

/** RFC 8914 §4, by code. */
const EXTENDED_ERRORS = [
  "Other",
  "Unsupported DNSKEY Algorithm",
  "Unsupported DS Digest Type",
  "Stale Answer",
  "Forged Answer",
  "DNSSEC Indeterminate",
  "DNSSEC Bogus",
  "Signature Expired",
  "Signature Not Yet Valid",
  "DNSKEY Missing",
  "RRSIGs Missing",
  "No Zone Key Bit Set",
  "NSEC Missing",
  "Cached Error",
  "Not Ready",
  "Blocked",
  "Censored",
  "Filtered",
  "Prohibited",
  "Stale NXDOMAIN Answer",
  "Not Authoritative",
  "Not Supported",
  "No Reachable Authority",
  "Network Error",
  "Invalid Data",
];

/** RFC 8914 §2, as "20 (Not Authoritative): the sender's text". */
export function formatExtendedError(data: Uint8Array): string {
  const code = readU16(data, 0);
  const text = printable(data.subarray(2));
  return `${code} (${EXTENDED_ERRORS[code] ?? "Unknown"})${text && `: ${text}`}`;
}

/** Another server's text, without the control characters that could steer a terminal or forge a log line. */
export function printable(text: Uint8Array): string {
  return new TextDecoder().decode(text).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, ".");
}
