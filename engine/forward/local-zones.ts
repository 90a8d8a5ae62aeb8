// Names that the public DNS has no answer for, and that are nobody else's business.

import type { Name } from "../name.ts";
import { canonicalText, equalNames, isAtOrBelow, parentName, parseName } from "../name.ts";
import { Class, Flag, Opcode, Rcode, Type } from "../protocol.ts";
import { soaRdata } from "../soa.ts";
import type { Message, Question } from "../wire/parts.ts";

const TTL = 3600;

interface LocalZone {
  readonly apex: Name;
  /** An upstream on the same network may know its names. */
  readonly isOnPrivateNetworks: boolean;
}

const range = (from: number, to: number): number[] => Array.from({ length: to - from + 1 }, (_, i) => from + i);

// RFC 6303 §4, and RFC 7793 for 100.64.0.0/10.
const REVERSE_IPV4 = ["0", "10", "127", "254.169", "168.192", "2.0.192", "100.51.198", "113.0.203", "255.255.255.255"]
  .concat(
    range(16, 31).map((octet) => `${octet}.172`),
    range(64, 127).map((octet) => `${octet}.100`),
  )
  .map((prefix) => `${prefix}.in-addr.arpa`);
const REVERSE_IPV6 = [
  `0${".0".repeat(31)}`,
  `1${".0".repeat(31)}`,
  "d.f",
  "8.e.f",
  "9.e.f",
  "a.e.f",
  "b.e.f",
  "8.b.d.0.1.0.0.2",
].map((prefix) => `${prefix}.ip6.arpa`);

const ZONES = new Map<string, boolean>([
  // RFC 6761 §6.3 and §6.4, RFC 7686 §2, RFC 9462 §6.4.
  ...["localhost", "invalid", "onion", "resolver.arpa"].map((name) => [`${name}.`, false] as const),
  // RFC 6762 §22.1, RFC 8375 §4.
  ...["local", "home.arpa", ...REVERSE_IPV4, ...REVERSE_IPV6].map((name) => [`${name}.`, true] as const),
]);

const LOCALHOST = parseName("localhost");
const LOOPBACK = { [Type.A]: Uint8Array.of(127, 0, 0, 1), [Type.AAAA]: Uint8Array.of(...Array(15).fill(0), 1) };
const LOOPBACK_REVERSE = ["1.0.0.127.in-addr.arpa", REVERSE_IPV6[1]].map((name) => parseName(name));
export const RESOLVER_ARPA = parseName("resolver.arpa");
const DISCOVERY = parseName("_dns.resolver.arpa");

export function localZoneOf({ name, type }: Question): LocalZone | undefined {
  const text = canonicalText(name);
  if (!/(?:^|\.)(?:arpa|local|localhost|invalid|onion)\.$/.test(text)) return undefined;
  for (let apex = name; apex[0] > 0; apex = parentName(apex)) {
    const isOnPrivateNetworks = ZONES.get(canonicalText(apex));
    if (isOnPrivateNetworks === undefined) continue;
    // RFC 8375 §4: a validator needs the parent's proof that the zone is not signed.
    const isParents = type === Type.DS && apex === name && text.endsWith(".arpa.");
    return isParents ? undefined : { apex, isOnPrivateNetworks };
  }
  return undefined;
}

/** The SVCB records that announce our encrypted listeners, and the addresses of their target (RFC 9462 §4). */
export type Designation = Pick<Message, "answers" | "additionals">;

export function answerLocally(question: Question, { apex }: LocalZone, designate?: () => Designation): Message {
  const { name, type } = question;
  const isLocalhost = equalNames(apex, LOCALHOST);
  const isLoopback = LOOPBACK_REVERSE.some((reverse) => equalNames(reverse, name));
  const empty = denial(question, apex, TTL);
  let found: Designation | undefined;
  const give = (rdata: Uint8Array): Designation => ({
    answers: [{ owner: name, type, class: Class.IN, ttl: TTL, rdata }],
    additionals: [],
  });
  if (isLocalhost && (type === Type.A || type === Type.AAAA)) found = give(LOOPBACK[type]);
  else if (isLoopback && type === Type.PTR) found = give(LOCALHOST);
  else if (equalNames(name, DISCOVERY) && type === Type.SVCB) found = designate?.();
  else if (name === apex && type === Type.SOA) found = give(empty.authorities[0].rdata);
  if (found?.answers.length) return { ...empty, rcode: Rcode.NOERROR, authorities: [], ...found };
  const leadsToLoopback = LOOPBACK_REVERSE.some((reverse) => isAtOrBelow(reverse, name));
  const isApex = name === apex && parentName(apex)[0] > 0;
  const exists = isLocalhost || leadsToLoopback || isApex || equalNames(apex, RESOLVER_ARPA);
  return exists ? { ...empty, rcode: Rcode.NOERROR } : empty;
}

const NOBODY = parseName("nobody.invalid");

/** An NXDOMAIN of our own making, with the SOA that lets it be cached (RFC 6303 §3). */
export function denial(question: Question, apex: Name, ttl: number): Message {
  const rdata = soaRdata(apex, NOBODY, [1, 3600, 1200, 604_800, ttl]);
  const soa = { owner: apex, type: Type.SOA, class: Class.IN, ttl, rdata };
  const head = { id: 0, opcode: Opcode.QUERY, flags: Flag.QR, rcode: Rcode.NXDOMAIN, questions: [question] };
  return { ...head, answers: [], authorities: [soa], additionals: [] };
}
