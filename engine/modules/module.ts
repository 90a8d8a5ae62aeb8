import type { Address } from "../address.ts";
import type { Match } from "../answer/match.ts";
import type { RRset } from "../record.ts";
import type { Exchange } from "./exchange.ts";

/** This thread's counters for one use of a module. They are shared memory with a single writer. */
export type Counters = Float64Array;

/** A query module, as it runs inside the responder. Its hooks are called in this order. */
export interface QueryModule {
  /** Before any zone is searched. True when it has settled the reply. */
  begin?(exchange: Exchange, counters: Counters): boolean;
  /** For the question's name and each alias target: a set to answer with in place of the zone's, or undefined. */
  records?(exchange: Exchange, match: Match): RRset | undefined;
  /** Whether the gateway has more to do for this reply, which takes a socket, a key or a plugin. */
  defers?(exchange: Exchange): boolean;
  /** As each message of the reply is about to leave, whoever made it, and once for a request that gets none. */
  end?(exchange: Exchange, counters: Counters): void;
}

/** From `records`: the name exists, but not with that type. */
export const NO_DATA: RRset = { type: 0, ttl: 0, rdatas: [] };

/** A place, in the shape of a record of a MaxMind database, and the prefix length that it holds for. */
export type Locate = (address: Address) => [place: unknown, prefixLength: number];

/** What modules need of the thread that they run on. */
export interface Surroundings {
  /** 0 for the main thread, and counting up for the UDP threads. */
  readonly lane: number;
  /** Seconds since 1970. */
  now(): number;
  openGeoDatabase?(database: Uint8Array): Locate;
}
