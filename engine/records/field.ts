import { InputError } from "../problem.ts";
import type { RdataBuffer } from "./rdata-buffer.ts";
import type { Tokens } from "./tokens.ts";

/**
 * One kind of RDATA field. Its errors read as the rest of a sentence that begins with the type and the field:
 * `MX preference` + `"mail" is not a number`.
 */
export interface Field {
  /** Takes the field's tokens and appends its wire form. `out` holds the record's earlier fields. */
  parse(tokens: Tokens, out: RdataBuffer): void;
  /** Checks the wire form that begins at `start` and returns its end, which the caller holds against the length. */
  measure(rdata: Uint8Array, start: number): number;
  /** Undefined for a valid value that has no text which other servers read back; the record then prints as generic. */
  format(rdata: Uint8Array, start: number, end: number): string | undefined;
  /** The length on the wire, if it is always the same. */
  readonly size?: number;
  readonly name?: NameHandling;
}

export interface NameHandling {
  /** May be compressed when sent: only in the types of RFC 1035 (RFC 3597 §4). */
  readonly compress?: boolean;
  /** In lower case in canonical form (RFC 4034 §6.2). */
  readonly lower?: boolean;
}

export function fixedSize(size: number, text: Pick<Field, "parse" | "format">): Field {
  return { size, measure: (_rdata, start) => start + size, ...text };
}

export function malformed(cause: string): InputError {
  return new InputError({ cause, fix: "correct the record's data" });
}

/** For a field that takes the rest of the RDATA and may not be empty. */
export function measureRest(rdata: Uint8Array, start: number): number {
  return Math.max(rdata.length, start + 1);
}

/** For a field that begins with its own length in one byte. */
export function measureCounted(rdata: Uint8Array, start: number): number {
  return start + 1 + (rdata[start] ?? 0);
}
