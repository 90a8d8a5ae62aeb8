import { decimalAt } from "./fields/numbers.ts";
import { isWord, Mnemonics } from "./mnemonics.ts";
import type { Tokens } from "./tokens.ts";

const GENERIC_PREFIX = new TextEncoder().encode("type");

/** The names of record types, with TYPE123 for any other (RFC 3597 §5). */
export class TypeNames {
  private readonly codes = new Mnemonics();
  private readonly names = new Map<number, string>();

  add(name: string, code: number, { printed }: { printed: boolean }): void {
    this.codes.add(name, code);
    if (printed) this.names.set(code, name);
  }

  find(bytes: Uint8Array, start: number, end: number): number | undefined {
    const named = this.codes.find(bytes, start, end);
    if (named !== undefined) return named;
    const digitsAt = start + GENERIC_PREFIX.length;
    const code = decimalAt(bytes, digitsAt, end);
    return code >= 0 && code <= 0xffff && isWord(GENERIC_PREFIX, bytes, start, digitsAt) ? code : undefined;
  }

  /** The type that the token last taken names. */
  codeOf(tokens: Tokens): number {
    const code = this.find(tokens.bytes, tokens.start, tokens.end);
    if (code !== undefined) return code;
    throw tokens.refuse("is not a record type", "write a type such as A or MX, or TYPE and its number");
  }

  nameOf(code: number): string {
    return this.names.get(code) ?? `TYPE${code}`;
  }
}
