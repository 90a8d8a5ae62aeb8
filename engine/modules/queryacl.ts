import { type AddressRange, inAnyRange } from "../address.ts";
import { Rcode } from "../protocol.ts";
import type { QueryModule } from "./module.ts";

export interface QueryaclSpec {
  readonly name: "mod-queryacl";
  /** An empty list sets no limit. */
  readonly clients: readonly AddressRange[];
  readonly interfaces: readonly AddressRange[];
}

/** Refuses, with NOTAUTH, ordinary queries from or at an address that is not listed. The ACL decides on the rest. */
export function queryacl({ clients, interfaces }: QueryaclSpec): QueryModule {
  return {
    begin(exchange) {
      const { address, local } = exchange.client;
      if (!exchange.query.isLookup) return false;
      exchange.personal = true;
      const fromListed = clients.length === 0 || inAnyRange(address, clients);
      const atListed = interfaces.length === 0 || (local !== undefined && inAnyRange(local, interfaces));
      if (fromListed && atListed) return false;
      exchange.reply.fail(Rcode.NOTAUTH);
      return true;
    },
  };
}
