import type { Address } from "../address.ts";
import type { AuthoritativeAnswer, RecordSource } from "../answer/authoritative.ts";
import type { Client } from "../answer/client.ts";
import type { ReplyEdns } from "../answer/edns.ts";
import { type Match, MatchKind } from "../answer/match.ts";
import type { Query } from "../answer/query.ts";
import type { Reply } from "../answer/reply.ts";
import type { Zone } from "../image/zone.ts";
import type { Name } from "../name.ts";
import { Flag } from "../protocol.ts";
import type { RRset } from "../record.ts";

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
export interface ModuleThread {
  /** 0 for the main thread, and counting up for the UDP threads. */
  readonly workerIndex: number;
  /** Seconds since 1970. */
  now(): number;
  openGeoDatabase?(database: Uint8Array): Locate;
}

/** The module may be replaced by another of its kind, as when its data has changed. */
export interface Slot {
  /** As the config names it, such as "mod-geoip/europe". */
  readonly name: string;
  module: QueryModule;
}

/** One use of a module. */
export interface Step {
  readonly slot: Slot;
  readonly counters: Counters;
}

export const NO_COUNTERS: Counters = new Float64Array(0);

/** The modules that see a request, the global ones first, sorted by hook. */
export type Plan = { readonly [Hook in keyof QueryModule]-?: readonly Step[] };

export function planOf(steps: readonly Step[]): Plan | undefined {
  if (steps.length === 0) return undefined;
  const having = (hook: keyof QueryModule): Step[] => steps.filter(({ slot }) => slot.module[hook] !== undefined);
  return { begin: having("begin"), records: having("records"), defers: having("defers"), end: having("end") };
}

interface AskedZone {
  readonly origin: Name;
  readonly contents: Zone | undefined;
  readonly isCatalog?: boolean;
}

interface OtherZones {
  closest(name: Uint8Array, start: number): AskedZone | undefined;
}

const NOBODY: Client = { transport: "udp", address: new Uint8Array(4), port: 0 };
const NO_PLAN: Plan = { begin: [], records: [], defers: [], end: [] };

/** A request and its reply as modules see them, and the running of their hooks. One instance serves a thread. */
export class Exchange implements RecordSource {
  readonly query: Query;
  readonly reply: Reply;
  readonly edns: ReplyEdns;
  client = NOBODY;
  zone: AskedZone | undefined = undefined;
  zones: OtherZones | undefined = undefined;
  /** The answer depends on who asked, so no shared cache may keep it. */
  personal = false;
  /** The client has shown that the address is its own. */
  verified = false;
  /** The name of the first module that settled the reply, made records of it or deferred it. */
  maker: string | undefined = undefined;
  /** 0 for a reply that this responder made. For one made elsewhere, 1 for its first message and 2 for any other. */
  relayed = 0;
  /** Nothing is sent. */
  dropped = false;
  readonly #authoritative: AuthoritativeAnswer;
  #plan = NO_PLAN;

  constructor(query: Query, reply: Reply, edns: ReplyEdns, authoritative: AuthoritativeAnswer) {
    this.query = query;
    this.reply = reply;
    this.edns = edns;
    this.#authoritative = authoritative;
  }

  open(plan: Plan, client: Client, zone: AskedZone | undefined, zones: OtherZones): void {
    this.zones = zones;
    this.#plan = plan;
    this.client = client;
    this.zone = zone;
    this.personal = this.verified = this.dropped = false;
    this.maker = undefined;
    this.relayed = this.#authoritative.steps = 0;
  }

  /** The question's name is one of endlessly many that get the same answer. */
  get isMadeUp(): boolean {
    const { steps, chain } = this.#authoritative;
    return steps > 0 && (chain[0].kind === MatchKind.WILDCARD || chain[0].kind === MatchKind.NONE);
  }

  /** Makes a finished reply an empty one with TC, which sends the client to TCP. */
  truncate(): void {
    const { reply } = this;
    const { rcode, flags } = reply;
    reply.begin(reply.view, reply.limit);
    reply.rcode = rcode;
    reply.flags = flags | Flag.TC;
    this.edns.write();
    reply.finish();
  }

  begin(): boolean {
    const steps = this.#plan.begin;
    for (let i = 0; i < steps.length; i++) {
      const { slot, counters } = steps[i];
      if (!slot.module.begin?.(this, counters)) continue;
      this.maker = slot.name;
      return true;
    }
    return false;
  }

  records(match: Match): RRset | undefined {
    const steps = this.#plan.records;
    for (let i = 0; i < steps.length; i++) {
      const { name, module } = steps[i].slot;
      const made = module.records?.(this, match);
      if (made === undefined) continue;
      this.maker ??= name;
      return made;
    }
    return undefined;
  }

  defers(): boolean {
    const steps = this.#plan.defers;
    for (let i = 0; i < steps.length; i++) {
      const { name, module } = steps[i].slot;
      if (!module.defers?.(this)) continue;
      this.maker ??= name;
      return true;
    }
    return false;
  }

  end(): void {
    const steps = this.#plan.end;
    for (let i = 0; i < steps.length; i++) steps[i].slot.module.end?.(this, steps[i].counters);
  }
}
