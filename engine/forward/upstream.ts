import type { Name } from "../name.ts";
import { InputError, messageOf } from "../problem.ts";
import { Class, Flag, Rcode, rcodeName, Type } from "../protocol.ts";
import { RCODE_MASK } from "../wire/layout.ts";
import { decodeMessage, type Message } from "../wire/message.ts";
import { UnusableData } from "../wire/message-reader.ts";
import { isReplyTo } from "./matching.ts";
import { encodeQuery, type UpstreamQuery } from "./query.ts";

/** Times are in seconds. */
interface HealthRules {
  /** More errors than this within the window mark a server down. Infinite for never. */
  readonly maxErrors: number;
  readonly errorWindow: number;
  readonly probe: Name;
  readonly probeInterval: number;
}

interface UpstreamSetup {
  /** For people. It holds no secret. */
  readonly name: string;
  readonly rules: HealthRules;
  readonly edns: boolean;
  /** Gives the reply with the id of `query`, or rejects. It must do one or the other in bounded time. */
  send(query: Uint8Array<ArrayBuffer>): Promise<Uint8Array>;
  now(): number;
  /** It has gone down or come back. */
  changed(upstream: Upstream): void;
}

/**
 * One server that we forward to, and whether it is worth asking. Any DNS reply shows that it is alive: a SERVFAIL
 * or a broken record says something of the name, and must not let one client mark a server down for all.
 */
export class Upstream {
  readonly name: string;
  down = false;
  queries = 0;
  errors = 0;
  lastError: string | undefined;
  /** When a client's query was last sent to it. */
  lastAsked = Number.NEGATIVE_INFINITY;
  readonly #setup: UpstreamSetup;
  #recentErrors: number[] = [];
  #probeAt = 0;

  constructor(setup: UpstreamSetup) {
    this.name = setup.name;
    this.#setup = setup;
  }

  /** Undefined for a timeout or a bad reply. */
  async ask(query: UpstreamQuery): Promise<Message | undefined> {
    this.queries++;
    this.lastAsked = this.#setup.now();
    try {
      return await this.#exchange(query);
    } catch (error) {
      this.errors++;
      this.lastError = messageOf(error);
      if (!(error instanceof UnusableData)) this.#countAgainstHealth();
      return undefined;
    }
  }

  /** For a caller with no timers, which looks whenever it runs. */
  get isProbeDue(): boolean {
    return this.down && this.#setup.now() >= this.#probeAt;
  }

  async probe(): Promise<void> {
    const { rules, now } = this.#setup;
    this.#probeAt = now() + rules.probeInterval;
    const question = { name: rules.probe, type: Type.NS, class: Class.IN };
    await this.#exchange({ question, flags: Flag.RD, dnssecOk: false }).catch((error) => {
      this.lastError = messageOf(error);
    });
  }

  async #exchange(query: UpstreamQuery, withEdns = this.#setup.edns): Promise<Message> {
    const sent = encodeQuery(query, withEdns);
    const answer = readAnswer(sent, await this.#setup.send(sent));
    // RFC 6891 §7: this is how a server that does not know EDNS says so.
    if (withEdns && answer.rcode === Rcode.FORMERR && !answer.edns) return this.#exchange(query, false);
    if (this.down) this.#turn(false);
    return answer;
  }

  #countAgainstHealth(): void {
    const { rules, now } = this.#setup;
    if (this.down || rules.maxErrors === Number.POSITIVE_INFINITY) return;
    const time = now();
    while (this.#recentErrors[0] <= time - rules.errorWindow) this.#recentErrors.shift();
    if (this.#recentErrors.push(time) <= rules.maxErrors) return;
    this.#probeAt = time + rules.probeInterval;
    this.#turn(true);
  }

  #turn(down: boolean): void {
    this.down = down;
    this.#recentErrors = [];
    this.#setup.changed(this);
  }
}

/** A reply that may be passed on to a client. Throws InputError for any other. */
export function readAnswer(query: Uint8Array, reply: Uint8Array): Message {
  const fix = "check the program that sent it";
  if (!isReplyTo(query, reply)) throw new InputError({ cause: "the reply does not match the query", fix });
  const answer = decodeMessage(reply);
  // Some servers say so of a set that fits in no message.
  if (answer.flags & Flag.TC) throw new UnusableData({ cause: "the reply is truncated", fix });
  // These are about EDNS between that server and us.
  if (answer.rcode > RCODE_MASK) throw new InputError({ cause: `the reply is ${rcodeName(answer.rcode)}`, fix });
  return answer;
}
