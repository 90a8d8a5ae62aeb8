import { type Address, parseAddress } from "../../../engine/address.ts";
import type { ZoneLookup } from "../../../engine/answer/snapshot.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { canonicalText, type Name } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";

/** The addresses of a host, as text. */
type AddressLookup = (host: string) => Promise<string[]>;

const MAX_NAME_SERVERS = 32;
const MAX_LOOKUPS = 128;

async function askSystemResolver(host: string): Promise<string[]> {
  const { Resolver } = await import("node:dns/promises");
  const resolver = new Resolver({ timeout: 1500, tries: 2 });
  const answers = await Promise.allSettled([resolver.resolve4(host), resolver.resolve6(host)]);
  return answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value : []));
}

/** Finds the servers in a zone's NS records. No result is kept, so a server that is taken out loses access at once. */
export class NameServers {
  lookUp: AddressLookup = askSystemResolver;
  /** Anyone can cause a lookup, so requests share those under way. */
  readonly #underWay = new Map<string, Promise<Address[]>>();

  async addresses(zone: Zone | undefined, ours: ZoneLookup): Promise<Address[]> {
    const hosts = zone?.rrset(zone.origin, Type.NS)?.rdatas.slice(0, MAX_NAME_SERVERS) ?? [];
    const found = await Promise.all(hosts.map((host) => ownAddresses(host, ours) ?? this.#lookUp(canonicalText(host))));
    return found.flat();
  }

  async #lookUp(host: string): Promise<Address[]> {
    let lookup = this.#underWay.get(host);
    if (lookup === undefined) {
      if (this.#underWay.size >= MAX_LOOKUPS) return [];
      lookup = this.lookUp(host)
        .then((texts) => texts.flatMap((text) => parseAddress(text) ?? []))
        .catch(() => [])
        .finally(() => this.#underWay.delete(host));
      this.#underWay.set(host, lookup);
    }
    return lookup;
  }
}

function ownAddresses(host: Name, ours: ZoneLookup): Address[] | undefined {
  const zone = ours.closest(host, 0)?.contents;
  const addresses = [Type.A, Type.AAAA].flatMap((type) => zone?.rrset(host, type)?.rdatas ?? []);
  return addresses.length > 0 ? addresses : undefined;
}
