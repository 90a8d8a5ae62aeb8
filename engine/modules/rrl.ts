import type { Address } from "../address.ts";
import { type AddressRange, inAnyRange } from "../address.ts";
import { Rcode } from "../protocol.ts";
import type { BudgetSpec } from "./address-budget.ts";
import { AddressBudget } from "./address-budget.ts";
import type { FlowSpec } from "./flow-budget.ts";
import { FlowBudget } from "./flow-budget.ts";
import type { Counters, Exchange, ModuleThread, QueryModule } from "./module.ts";

export interface RrlSpec {
  readonly name: "mod-rrl";
  /** UDP replies are counted by flow, as up to Knot 3.3, or by address, or not at all. */
  readonly flows?: FlowSpec;
  readonly replies?: BudgetSpec;
  /** Microseconds spent on queries over other transports. */
  readonly time?: BudgetSpec;
  readonly slip: number;
  readonly exempt: readonly AddressRange[];
  readonly isDryRun: boolean;
  /** From `limitNote`. */
  readonly note: Uint8Array;
}

export const RRL_COUNTERS = ["slipped", "dropped", "dropped-time"];
const SLIPPED = 0;
const DROPPED = 1;
const DROPPED_FOR_TIME = 2;

/** Several times what a lookup takes. Anything over it is a wait or a pause of the runtime, and not the client's doing. */
const MOST_MICROSECONDS = 20;

// The note names one client that was limited, for the log: its address length, which is 0 while the note is blank,
// the prefix length, which counter it was, and the address.
const ADDRESS_AT = 3;

export function limitNote(): Uint8Array {
  return new Uint8Array(new SharedArrayBuffer(ADDRESS_AT + 16));
}

/** Reads the note and blanks it. */
export function takeNote(note: Uint8Array): { address: Address; bits: number; isForTime: boolean } | undefined {
  const length = Atomics.load(note, 0);
  if (length === 0) return undefined;
  const taken = {
    address: note.slice(ADDRESS_AT, ADDRESS_AT + length),
    bits: note[1],
    isForTime: note[2] === DROPPED_FOR_TIME,
  };
  Atomics.store(note, 0, 0);
  return taken;
}

/** Limits UDP replies, against reflection, and the time that one client takes up over other transports. */
export class RateLimit implements QueryModule {
  readonly #spec: RrlSpec;
  readonly #thread: ModuleThread;
  readonly #flows: FlowBudget | undefined;
  readonly #replies: AddressBudget | undefined;
  readonly #time: AddressBudget | undefined;
  /** In milliseconds, or 0 for a query that is not timed. */
  #began = 0;

  constructor(spec: RrlSpec, thread: ModuleThread) {
    this.#spec = spec;
    this.#thread = thread;
    this.#flows = spec.flows && new FlowBudget(spec.flows, thread);
    this.#replies = spec.replies && new AddressBudget(spec.replies);
    this.#time = spec.time && new AddressBudget(spec.time);
  }

  begin(exchange: Exchange, counters: Counters): boolean {
    const { client, query } = exchange;
    this.#began = 0;
    if (this.#time === undefined || client.transport === "udp" || !query.isLookup) return false;
    if (inAnyRange(client.address, this.#spec.exempt)) return false;
    const bits = this.#time.shortOf(client.address, 1, this.#thread.now());
    if (bits === 0) this.#began = performance.now();
    else this.#count(client.address, bits, DROPPED_FOR_TIME, counters);
    if (bits === 0 || this.#spec.isDryRun) return false;
    exchange.reply.fail(Rcode.REFUSED);
    exchange.dropped = true;
    return true;
  }

  end(exchange: Exchange, counters: Counters): void {
    const { client, query, reply } = exchange;
    const { slip, exempt, isDryRun } = this.#spec;
    if (inAnyRange(client.address, exempt)) return;
    if (client.transport !== "udp") return this.#chargeTime(exchange);
    if (exchange.verified || exchange.dropped) return;
    // A client would throw away an unsigned, truncated reply to a request that was well signed.
    if (query.hasTsig && reply.rcode !== Rcode.NOTAUTH && reply.rcode !== Rcode.FORMERR && exchange.relayed) return;
    const bits = this.#flows?.take(exchange) ?? this.#takeReply(client.address);
    if (bits === 0) return;

    const drops = slip === 0 || Math.random() * slip >= 1;
    this.#count(client.address, bits, drops ? DROPPED : SLIPPED, counters);
    if (isDryRun) return;
    if (drops) exchange.dropped = true;
    else exchange.truncate();
  }

  #takeReply(address: Address): number {
    const now = this.#thread.now();
    const bits = this.#replies?.shortOf(address, 1, now) ?? 0;
    if (bits === 0) this.#replies?.spend(address, 1, now);
    return bits;
  }

  #chargeTime({ client, query, relayed, dropped }: Exchange): void {
    if (this.#time === undefined || dropped || !query.isLookup) return;
    // A reply that was signed or fetched elsewhere has cost the most.
    const taken = relayed ? MOST_MICROSECONDS : this.#began && 1000 * (performance.now() - this.#began);
    if (taken > 0) this.#time.spend(client.address, Math.min(taken, MOST_MICROSECONDS), this.#thread.now());
  }

  #count(address: Address, bits: number, counter: number, counters: Counters): void {
    const { note } = this.#spec;
    counters[counter]++;
    if (note[0] !== 0) return;
    note.set(address, ADDRESS_AT);
    note[1] = bits;
    note[2] = counter;
    Atomics.store(note, 0, address.length);
  }
}
