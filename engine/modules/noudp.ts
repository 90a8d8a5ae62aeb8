import { Flag } from "../protocol.ts";
import type { QueryModule } from "./module.ts";

export interface NoudpSpec {
  readonly name: "mod-noudp";
  /** One UDP query in this many is singled out, on each thread. */
  readonly rate: number;
  /** That one is answered and the rest are truncated, rather than the reverse. */
  readonly allows: boolean;
}

/** Sends UDP clients to TCP with an empty, truncated reply. */
export function noudp({ rate, allows }: NoudpSpec): QueryModule {
  let seen = 0;
  return {
    begin({ query, reply, client }) {
      if (client.transport !== "udp" || !query.isLookup) return false;
      seen = (seen + 1) % rate;
      if ((seen === 0) === allows) return false;
      reply.flags |= Flag.TC;
      return true;
    },
  };
}
