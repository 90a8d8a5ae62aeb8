import { type Address, type AddressRange, inRange, parseAddress, subnetOf } from "../address.ts";
import { type Match, MatchKind } from "../answer/match.ts";
import { signingOf } from "../answer/signing.ts";
import { compareBytes, fromHex } from "../bytes.ts";
import { canonicalText } from "../name.ts";
import { Type } from "../protocol.ts";
import type { RRset } from "../record.ts";
import { type Exchange, type Locate, type ModuleThread, NO_DATA, type QueryModule } from "./module.ts";

/** The answers that some clients get for one name. */
type View = {
  /** By mode: "192.0.2.0/24", "CZ;*" or a weight. */
  readonly where: string;
  /** RDATA is in canonical form and order, in hexadecimal. */
  readonly sets: readonly { readonly type: number; readonly rdatas: readonly string[] }[];
};

/** The name is as `canonicalText` writes it, and may be a wildcard. */
type NamedViews = { readonly name: string; readonly views: readonly View[] };

export type GeoipSpec = {
  readonly name: "mod-geoip";
  readonly mode: "geodb" | "subnet" | "weighted";
  readonly ttl: number;
  /** Paths into a place, such as "country/iso_code". */
  readonly keys: readonly string[];
  readonly names: readonly NamedViews[];
  /** The gateway's alone: the MaxMind file, and whether answers in a signed zone are to be signed. */
  readonly database?: Uint8Array;
  readonly signs?: boolean;
};

/** Gives the index of the view for this client, or -1. */
type Chooser = (exchange: Exchange) => number;

/** Chooses a name's records by the client's subnet or place, or by weight. */
export class Geoip implements QueryModule {
  readonly #names = new Map<string, { choose: Chooser; views: RRset[][] }>();
  readonly #signs: boolean;

  constructor({ mode, ttl, keys, names, database, signs = false }: GeoipSpec, thread: ModuleThread) {
    const locate = database && thread.openGeoDatabase?.(database);
    const chooser = { subnet: bySubnet, weighted: byWeight, geodb: (all: string[]) => byPlace(all, keys, locate) }[
      mode
    ];
    const decode = ({ type, rdatas }: View["sets"][number]): RRset => ({
      type,
      ttl,
      rdatas: rdatas.flatMap((hex) => fromHex(hex) ?? []),
    });
    for (const { name, views } of names) {
      const choose = chooser(views.map(({ where }) => where));
      this.#names.set(name, { choose, views: views.map(({ sets }) => sets.map(decode)) });
    }
    this.#signs = signs;
  }

  records(exchange: Exchange, { name, nameLength, kind }: Match): RRset | undefined {
    let listed = this.#names.get(canonicalText(name));
    for (let at = name[0] + 1; listed === undefined && at < nameLength; at += name[at] + 1) {
      listed = this.#names.get(name[at] === 0 ? "*." : `*.${canonicalText(name.subarray(at))}`);
    }
    if (listed === undefined) return undefined;
    exchange.personal = true;
    const sets = listed.views[listed.choose(exchange)];
    if (sets === undefined) return undefined;
    const set = sets.find(({ type }) => type === exchange.query.type) ?? sets.find(({ type }) => type === Type.CNAME);
    // Other types are the zone's. If it lacks the name, NXDOMAIN would deny those of the view too (RFC 8020 §2).
    return set ?? (kind === MatchKind.NONE && !isSigned(exchange) ? NO_DATA : undefined);
  }

  defers(exchange: Exchange): boolean {
    return this.#signs && exchange.maker !== undefined && exchange.query.dnssecOk && isSigned(exchange);
  }
}

function isSigned({ zone }: Exchange): boolean {
  return zone?.contents !== undefined && signingOf(zone.contents) !== null;
}

function byWeight(weights: string[]): Chooser {
  let total = 0;
  const ends = weights.map((weight) => (total += Number(weight)));
  return () => {
    const pick = Math.random() * total;
    return ends.findIndex((end) => pick < end);
  };
}

interface Subnet extends AddressRange {
  readonly view: number;
  readonly prefixLength: number;
  outer?: Subnet;
  hasInner?: boolean;
}

/** The longest prefix wins. */
function bySubnet(texts: string[]): Chooser {
  const order = (a: Address, b: Address): number => a.length - b.length || compareBytes(a, b);
  const subnets = texts
    .map((text, view): Subnet => {
      const [host, bits] = text.split("/");
      return { ...subnetOf(parseAddress(host) ?? new Uint8Array(0), Number(bits)), view, prefixLength: Number(bits) };
    })
    .sort((a, b) => order(a.first, b.first) || a.prefixLength - b.prefixLength);
  const thread = (address: Address, from: Subnet | undefined): Subnet | undefined => {
    let subnet = from;
    while (subnet !== undefined && !inRange(address, subnet)) subnet = subnet.outer;
    return subnet;
  };
  for (const [i, subnet] of subnets.entries()) {
    subnet.outer = thread(subnet.first, subnets[i - 1]);
    if (subnet.outer) subnet.outer.hasInner = true;
  }
  return ({ client, edns }) => {
    const given = edns.clientSubnet;
    const address = given?.address ?? client.address;
    let low = 0;
    for (let high = subnets.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (order(subnets[middle].first, address) <= 0) low = middle + 1;
      else high = middle;
    }
    const found = thread(address, subnets[low - 1]);
    // RFC 7871 §7.2.1: the scope must not take in clients that would get another answer.
    if (given) edns.narrowScope(Math.max(found?.prefixLength ?? 0, !found || found.hasInner ? given.prefixLength : 0));
    return found?.view ?? -1;
  };
}

/** Of the places that match, the one that is exact in the earliest key wins. */
function byPlace(texts: string[], keys: readonly string[], locate: Locate | undefined): Chooser {
  const paths = keys.map((key) => key.replace(/^\(id\)/, "").split("/"));
  const places = texts
    .map((text, view) => {
      const values = text.split(";");
      return { view, values, vagueness: keys.map((_, i) => ((values[i] ?? "*") === "*" ? 1 : 0)).join("") };
    })
    .sort((a, b) => a.vagueness.localeCompare(b.vagueness));
  return ({ client, edns }) => {
    const given = edns.clientSubnet;
    const [place, prefixLength] = locate?.(given?.address ?? client.address) ?? [];
    if (given) edns.narrowScope(prefixLength ?? given.prefixLength);
    const own = locate
      ? paths.map((path) => String(path.reduce((part, key) => Reflect.get(Object(part), key), place) ?? ""))
      : keys.map((key) => client.place?.(key));
    return places.find(({ values }) => values.every((value, i) => value === "*" || value === own[i]))?.view ?? -1;
  };
}
