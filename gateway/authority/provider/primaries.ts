import { lookup } from "node:dns/promises";
import { isDeepStrictEqual } from "node:util";
import { parseAddress } from "../../../engine/address.ts";
import { messageOf } from "../../../engine/problem.ts";
import type { Config, Endpoint, Remote } from "../../../schema/config/config.ts";
import { splitPort } from "../../../schema/config/values/network.ts";
import { plainRemote } from "../../client/remote/route.ts";
import type { Context } from "../../platform/context.ts";

const LOOKUP_AGAIN_SECONDS = 300;

interface Lookup {
  addresses: readonly Endpoint[];
  /** When to look again, on the clock's `elapsed`. */
  dueAt: number;
  fault?: string;
}

/** Turns what a provider gives as a zone's primary into a remote. Host names are looked up in the background. */
export class Primaries {
  readonly #context: Context;
  readonly #moved: (primary: string) => void;
  readonly #lookups = new Map<string, Lookup>();

  /** `moved` is called when a host name has turned out to have other addresses. */
  constructor(context: Context, moved: (primary: string) => void) {
    this.#context = context;
    this.#moved = moved;
  }

  /** `primary` is the id of a remote, or `host[@port]`. The remote has no address until a host name has one. */
  remoteFor(primary: string, config: Config): Remote {
    const named = config.remote.get(primary) ?? config.remote.get(primary.replace(/\.$/, ""));
    if (named) return named;
    let found = this.#lookups.get(primary);
    if (found === undefined) {
      found = { addresses: [], dueAt: 0 };
      this.#lookups.set(primary, found);
      void this.#lookUp(primary, found);
    }
    return plainRemote(primary, found.addresses);
  }

  /** Looks up again the names that are due. `inUse` is asked only then. */
  refresh(inUse: (primary: string) => boolean): void {
    for (const [primary, found] of this.#lookups) {
      if (found.dueAt > this.#context.clock.elapsed()) continue;
      if (inUse(primary)) void this.#lookUp(primary, found);
      else this.#lookups.delete(primary);
    }
  }

  async #lookUp(primary: string, found: Lookup): Promise<void> {
    found.dueAt = Number.POSITIVE_INFINITY;
    try {
      const { host: written, port } = splitPort(primary, 53);
      const host = written.replace(/\.$/, "");
      if (host === "") throw new Error("it is empty");
      if (parseAddress(host)) {
        found.addresses = [{ host, port }];
        return;
      }
      const hosts = (await lookup(host, { all: true })).map(({ address }) => address).sort();
      const addresses = hosts.map((address) => ({ host: address, port }));
      found.dueAt = this.#context.clock.elapsed() + LOOKUP_AGAIN_SECONDS;
      found.fault = undefined;
      if (isDeepStrictEqual(addresses, found.addresses)) return;
      found.addresses = addresses;
      this.#moved(primary);
    } catch (error) {
      const message = `the primary "${primary}" has no address: ${messageOf(error)}; correct primaryDNS`;
      if (found.fault !== message) this.#context.log.warning({ category: "zone" }, message);
      found.dueAt = 0;
      found.fault = message;
    }
  }
}
