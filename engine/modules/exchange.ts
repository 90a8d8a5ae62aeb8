import type { AuthoritativeAnswer, RecordSource } from "../answer/authoritative.ts";
import type { ReplyEdns } from "../answer/edns.ts";
import { type Match, MatchKind } from "../answer/match.ts";
import type { Query } from "../answer/query.ts";
import type { Reply } from "../answer/reply.ts";
import type { Client, ServedZone } from "../answer/snapshot.ts";
import { Flag } from "../protocol.ts";
import type { RRset } from "../record.ts";
import type { Plan } from "./plan.ts";

const NOBODY: Client = { transport: "udp", address: new Uint8Array(4), port: 0 };
const NO_PLAN: Plan = { begin: [], records: [], defers: [], end: [] };

/** A request and its reply as modules see them, and the running of their hooks. One instance serves a thread. */
export class Exchange implements RecordSource {
  readonly query: Query;
  readonly reply: Reply;
  readonly edns: ReplyEdns;
  client = NOBODY;
  zone: ServedZone | undefined = undefined;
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

  open(plan: Plan, client: Client, zone: ServedZone | undefined): void {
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
