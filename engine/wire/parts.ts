import type { Name } from "../name.ts";
import type { ResourceRecord } from "../record.ts";

export interface Question {
  readonly name: Name;
  readonly type: number;
  readonly class: number;
}

export interface MessageRecord extends ResourceRecord {
  readonly class: number;
}

/** What the OPT record says (RFC 6891 §6.1), but for its part of the rcode. */
export interface Edns {
  readonly payload: number;
  readonly version: number;
  readonly dnssecOk: boolean;
  readonly options: readonly { readonly code: number; readonly data: Uint8Array }[];
}

/** A message without its records. */
export interface MessageHead {
  readonly id: number;
  readonly opcode: number;
  /** Bits of `Flag`. */
  readonly flags: number;
  /** All twelve bits. One above 15 needs `edns`. */
  readonly rcode: number;
  readonly questions: readonly Question[];
  readonly edns?: Edns;
}

/** An UPDATE has its zone in `questions`, its prerequisites in `answers` and its changes in `authorities`. */
export interface Message extends MessageHead {
  readonly answers: readonly MessageRecord[];
  readonly authorities: readonly MessageRecord[];
  /** Without the OPT and TSIG records. */
  readonly additionals: readonly MessageRecord[];
  /** The signature covers the bytes before `offset` (RFC 8945 §4.3.2), so encoding anew leaves it out. */
  readonly tsig?: { readonly record: MessageRecord; readonly offset: number };
}

export const SECTIONS = ["answers", "authorities", "additionals"] as const;
export type Section = (typeof SECTIONS)[number];
