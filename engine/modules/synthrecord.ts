import { type Address, type AddressRange, inRange, parseAddress, subnetOf } from "../address.ts";
import { MatchKind } from "../answer/match.ts";
import { compareBytes, fromHex, readU16 } from "../bytes.ts";
import { childName, labelsOf, type Name, parseName } from "../name.ts";
import { Type } from "../protocol.ts";
import { NO_DATA, type QueryModule } from "./module.ts";

export type SynthrecordSpec = {
  readonly name: "mod-synthrecord";
  readonly prefix: string;
  /** Where PTR records point. Without it, the records are addresses. */
  readonly origin?: string;
  readonly ttl: number;
  /** The first and last address of each. */
  readonly networks: readonly (readonly string[])[];
  readonly short: boolean;
};

const utf8 = new TextDecoder();

/** Makes up a name for each address of some networks, in either direction, where the zone has no such name. */
export function synthrecord(spec: SynthrecordSpec): QueryModule {
  const { ttl, short, prefix } = spec;
  const networks = spec.networks.map((ends): AddressRange => {
    const [first, last] = ends.map((end) => parseAddress(end) ?? new Uint8Array(0));
    return { first, last };
  });
  const origin = spec.origin === undefined ? undefined : parseName(spec.origin);
  return {
    records({ query }, { kind, name, key }) {
      if (kind !== MatchKind.NONE) return undefined;
      const asks = (type: number): boolean => query.type === type || query.type === Type.ANY;
      if (origin === undefined) {
        const address = addressInLabel(name, prefix.toLowerCase());
        if (address === undefined || !networks.some((network) => inRange(address, network))) return undefined;
        const type = address.length === 4 ? Type.A : Type.AAAA;
        return asks(type) ? { type, ttl, rdatas: [address] } : NO_DATA;
      }
      const range = rangeOfReverseName(name, key.depth);
      if (range === undefined || !networks.some((network) => overlap(network, range))) return undefined;
      // RFC 8020 §2: a name above made-up ones must not be denied.
      if (!asks(Type.PTR) || compareBytes(range.first, range.last) !== 0) return NO_DATA;
      return { type: Type.PTR, ttl, rdatas: [childName(prefix.toLowerCase() + labelOf(range.first, short), origin)] };
    },
  };
}

function addressInLabel(name: Name, prefix: string): Address | undefined {
  const label = utf8.decode(name.subarray(1, 1 + name[0]));
  const text = label.startsWith(prefix) ? label.slice(prefix.length) : "";
  if (!/^[\da-f-]+$/.test(text)) return undefined;
  return parseAddress(text.replaceAll("-", ".")) ?? parseAddress(text.replaceAll("-", ":"));
}

/**
 * The addresses at and below a name in in-addr.arpa (RFC 1035 §3.5) or ip6.arpa (RFC 3596 §2.5), which lies `depth`
 * labels below its zone's apex.
 */
function rangeOfReverseName(name: Name, depth: number): AddressRange | undefined {
  const [top, tree, ...parts] = labelsOf(name)
    .map((label) => utf8.decode(label))
    .reverse();
  if (top !== "arpa") return undefined;
  if (tree === "in-addr") {
    // RFC 2317 §4: the zone of a classless block has a label such as 0/25 in its name, which is no part of an address.
    const octets = parts.filter((part, i) => isNumber(part) || i >= parts.length - depth);
    if (octets.length > 4 || !octets.every(isNumber)) return undefined;
    const address = parseAddress([...octets, 0, 0, 0, 0].slice(0, 4).join("."));
    return address && subnetOf(address, 8 * octets.length);
  }
  if (tree !== "ip6" || parts.length > 32 || parts.some((part) => part.length !== 1)) return undefined;
  const address = fromHex(parts.join("").padEnd(32, "0"));
  return address && subnetOf(address, 4 * parts.length);
}

function isNumber(label: string): boolean {
  return /^\d+$/.test(label);
}

function overlap(a: AddressRange, b: AddressRange): boolean {
  return inRange(a.first, b) || inRange(b.first, a);
}

function labelOf(address: Address, short: boolean): string {
  if (address.length === 4) return address.join("-");
  const groups = Array.from({ length: 8 }, (_, i) => readU16(address, 2 * i).toString(16));
  if (!short) return groups.map((group) => group.padStart(4, "0")).join("-");
  // RFC 5891 §4.2.3.1: a label has no hyphen at its ends or in places 3 and 4, so the outer groups always stay.
  const start = groups.findIndex((group, i) => i >= 2 && i < 6 && group === "0" && groups[i + 1] === "0");
  if (start < 0) return groups.join("-");
  const end = groups.findIndex((group, i) => i > start && (group !== "0" || i === 7));
  return `${groups.slice(0, start).join("-")}--${groups.slice(end).join("-")}`;
}
