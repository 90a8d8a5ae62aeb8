import assert from "node:assert/strict";
import type { Reply } from "../support/dns-client.ts";

export const MISSING_SHARE = 0.2;

const APEX = "$TTL 3600\n@ SOA ns hostmaster 1 7200 900 1209600 300\n@ NS ns\nns A 192.0.2.1\n";

export interface Question {
  /** `NAME TYPE`, which is also a line of dnsperf's input. */
  text: string;
  /** The one right record, or `undefined` for a missing name. */
  answer?: string;
}

/** A permutation of the 32-bit numbers, so that names look random, never collide and are the same in each run. */
function scramble(value: number): number {
  const mixed = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  const remixed = Math.imul(mixed ^ (mixed >>> 15), 0x846ca68b);
  return (remixed ^ (remixed >>> 16)) >>> 0;
}

const label = (host: number) => `${scramble(host).toString(36)}-host`;

/** Of five records, four are the A records of four hosts, and one is the AAAA record of the last of them. */
function record(index: number): { owner: string; type: string; address: string } {
  return index % 5 === 4
    ? { owner: label(index - 1), type: "AAAA", address: `2001:db8::${(1 + (index % 0xffff)).toString(16)}` }
    : { owner: label(index), type: "A", address: `198.51.100.${index % 256}` };
}

/** A zone of address records in no particular order, and questions about it. */
export class Workload {
  readonly origin: string;
  readonly records: number;

  constructor(records: number, origin = "bench.test") {
    this.origin = origin;
    this.records = Math.ceil(records);
  }

  zoneText(): string {
    const lines = Array.from({ length: this.records }, (_, index) => {
      const { owner, type, address } = record(index);
      return `${owner} ${type} ${address}\n`;
    });
    return APEX + lines.join("");
  }

  /** Every fifth asks for a missing name, and no two of those for the same one. */
  question(index: number): Question {
    if (index % (1 / MISSING_SHARE) === 0) return { text: `${label(this.records + index)}.${this.origin} A` };
    const { owner, type, address } = record(scramble(index) % this.records);
    return { text: `${owner}.${this.origin} ${type}`, answer: `${owner}.${this.origin}. 3600 ${type} ${address}` };
  }

  /** Throws unless the first `count` questions get the right replies, with signatures and proofs if `signed`. */
  async check(ask: (question: string) => Promise<Reply>, { count = 500, signed = false } = {}): Promise<void> {
    for (let index = 0; index < count; index++) {
      const question = this.question(index);
      checkReply(question, await ask(question.text), signed);
    }
  }
}

/** As a server writes its zone files. Knot loads these much faster. */
export class SortedWorkload extends Workload {
  override zoneText(): string {
    const lines = super.zoneText().slice(APEX.length).trimEnd().split("\n");
    return `${APEX}${lines.sort().join("\n")}\n`;
  }
}

export function checkReply({ text, answer }: Question, reply: Reply, signed = false): void {
  const types = new Set(
    (answer ? reply.answer : reply.authority).map((line) => line.split(" ")[2].replace("NSEC3", "NSEC")),
  );
  assert.deepEqual(
    {
      text,
      rcode: reply.rcode,
      flags: reply.flags,
      answer: reply.answer.filter((line) => !line.includes(" RRSIG ")),
      hasSignature: types.has("RRSIG"),
      hasProof: types.has("NSEC"),
    },
    {
      text,
      rcode: answer ? "NOERROR" : "NXDOMAIN",
      flags: ["AA"],
      answer: answer ? [answer] : [],
      hasSignature: signed,
      hasProof: signed && !answer,
    },
  );
}
