import type { Name } from "../name.ts";
import { InputError } from "../problem.ts";

export const BACKSLASH = 0x5c;
export const CR = 0x0d;
export const LF = 0x0a;
export const QUOTE = 0x22;
const DOLLAR = 0x24;
const OPEN = 0x28;
const SEMICOLON = 0x3b;

/** More than the longest record needs: 65,535 bytes written one hexadecimal digit at a time. */
const MAX_TOKENS = 140_000;
const MAX_SHOWN_LENGTH = 60;

const WORD = 0;
const BLANK = 1;
const LINE_END = 2;
const PARENTHESIS = 3;
const SPECIAL = 4;
const KINDS = new Uint8Array(256);
for (const [characters, kind] of [
  [" \t\f", BLANK],
  ["\r\n", LINE_END],
  ["()", PARENTHESIS],
  ['";\\', SPECIAL],
] as const) {
  for (const character of characters) KINDS[character.charCodeAt(0)] = kind;
}

const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

/**
 * Splits zone text (RFC 1035 §5.1) into entries, and hands out each entry's tokens as ranges of `bytes`.
 * An entry is split whole before any of it is parsed, so an error never spills into the next one.
 */
export class Tokens {
  readonly bytes: Uint8Array;
  /** What relative names are under. */
  origin: Name;
  readonly warn: (cause: string, fix: string) => void;
  /** Takes a warning that holds only if the finished zone has no such name. */
  warnUnless: ((name: Name, cause: () => string, fix: string) => void) | undefined = undefined;

  /** The token last taken, without its quotes. */
  start = 0;
  end = 0;
  /** The line on which the entry begins. */
  line = 0;

  /** Where the entry's last comment begins, or -1. */
  commentAt = -1;
  private at = 0;
  private nextLine = 1;
  private entryStart = 0;
  /** Start and end of each token in turn, quotes included. */
  private readonly bounds: number[] = [];
  private boundCount = 0;
  private cursor = 0;

  constructor(bytes: Uint8Array, origin: Name, warn: (cause: string, fix: string) => void) {
    this.bytes = bytes;
    this.origin = origin;
    this.warn = warn;
  }

  /** False at the end of the text. After a throw, the next call goes on behind the broken entry. */
  nextEntry(): boolean {
    this.boundCount = 0;
    this.cursor = 0;
    while (this.boundCount === 0 && this.at < this.bytes.length) this.splitEntry();
    return this.boundCount > 0;
  }

  get more(): boolean {
    return this.cursor < this.boundCount;
  }

  /** Whether the entry begins with a blank, which leaves out its owner. */
  get indented(): boolean {
    return this.bounds[0] !== this.entryStart;
  }

  get isDirective(): boolean {
    return this.bytes[this.bounds[0]] === DOLLAR;
  }

  get quoted(): boolean {
    return this.start !== this.bounds[this.cursor - 2];
  }

  /** Whether the next token follows this one with no blank between, as the value does in `key="value"`. */
  get touchesNext(): boolean {
    return this.more && this.bounds[this.cursor] === this.bounds[this.cursor - 1];
  }

  /** The line of the token last taken. */
  get tokenLine(): number {
    let line = this.line;
    for (let at = this.entryStart; at < this.start; at++) if (this.endsLine(at)) line++;
    return line;
  }

  take(): void {
    if (!this.more) throw new InputError({ cause: "is missing", fix: "add it" });
    const start = this.bounds[this.cursor++];
    const quote = this.bytes[start] === QUOTE ? 1 : 0;
    this.start = start + quote;
    this.end = this.bounds[this.cursor++] - quote;
  }

  takeText(): string {
    this.take();
    return this.text();
  }

  /** Takes the next token only if it is exactly this ASCII word, unquoted. */
  takeIf(word: string): boolean {
    if (!this.more) return false;
    const start = this.bounds[this.cursor];
    if (this.bounds[this.cursor + 1] - start !== word.length) return false;
    for (let i = 0; i < word.length; i++) if (this.bytes[start + i] !== word.charCodeAt(i)) return false;
    this.take();
    return true;
  }

  /** The text of up to `count` tokens that are yet to be taken. */
  upcoming(count: number): string[] {
    const texts: string[] = [];
    for (let i = this.cursor; i < this.boundCount && texts.length < count; i += 2) {
      texts.push(utf8.decode(this.bytes.subarray(this.bounds[i], this.bounds[i + 1])));
    }
    return texts;
  }

  /** Marks the next token, for `takenSince` and `textSince`. */
  get position(): number {
    return this.cursor;
  }

  /** The tokens as written, quotes included. */
  takenSince(position: number): string[] {
    const texts: string[] = [];
    for (let i = position; i < this.cursor; i += 2) {
      texts.push(utf8.decode(this.bytes.subarray(this.bounds[i], this.bounds[i + 1])));
    }
    return texts;
  }

  allQuotedSince(position: number): boolean {
    for (let i = position; i < this.cursor; i += 2) if (this.bytes[this.bounds[i]] !== QUOTE) return false;
    return true;
  }

  textSince(position: number): string {
    return utf8.decode(this.bytes.subarray(this.bounds[position], this.bounds[this.cursor - 1]));
  }

  /** What follows the token last taken on its line. */
  get restOfLine(): string {
    const start = this.bounds[this.cursor - 1];
    let end = start;
    while (end < this.bytes.length && KINDS[this.bytes[end]] !== LINE_END) end++;
    return utf8.decode(this.bytes.subarray(start, end));
  }

  /** Goes back to the start of the entry. */
  rewind(): void {
    this.cursor = 0;
    this.start = this.entryStart;
    this.end = this.entryStart;
  }

  /** The token as written, escapes and all. */
  text(): string {
    return utf8.decode(this.bytes.subarray(this.start, this.end));
  }

  /** The token as a message quotes it. */
  shown(): string {
    const text = this.text();
    return `"${text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}...` : text}"`;
  }

  /** An error about the token last taken. */
  refuse(cause: string, fix: string): InputError {
    return new InputError({ cause: `${this.shown()} ${cause}`, fix });
  }

  expectEnd(after: string): void {
    if (!this.more) return;
    this.take();
    throw this.refuse(`is unexpected after ${after}`, 'remove it, or put ";" before a comment');
  }

  private splitEntry(): void {
    const { bytes, bounds } = this;
    let at = this.at;
    let count = 0;
    let depth = 0;
    this.entryStart = at;
    this.commentAt = -1;
    this.line = this.nextLine;
    while (at < bytes.length) {
      const byte = bytes[at];
      const kind = KINDS[byte];
      if (kind === BLANK) {
        at++;
      } else if (kind === LINE_END) {
        if (!this.endsLine(at++)) continue;
        this.nextLine++;
        if (depth === 0) break;
      } else if (kind === PARENTHESIS) {
        depth += byte === OPEN ? 1 : -1;
        if (depth < 0) throw this.abandon(at, false, '")" has no "(" before it', "remove it, or add the opening one");
        at++;
      } else if (byte === SEMICOLON) {
        this.commentAt = at;
        while (at < bytes.length && KINDS[bytes[at]] !== LINE_END) at++;
      } else {
        if (count === 2 * MAX_TOKENS) {
          throw this.abandon(this.entryStart, true, `the entry has over ${MAX_TOKENS} words`, 'look for a missing ")"');
        }
        bounds[count++] = at;
        at = byte === QUOTE ? this.quotedEnd(at, depth > 0) : this.wordEnd(at);
        bounds[count++] = at;
      }
    }
    if (depth > 0) throw this.abandon(this.entryStart, true, '"(" is never closed', 'add ")" at the end of the record');
    this.at = at;
    this.boundCount = count;
  }

  private wordEnd(start: number): number {
    const { bytes } = this;
    let at = start;
    for (;;) {
      while (at < bytes.length && KINDS[bytes[at]] === WORD) at++;
      if (at === bytes.length || bytes[at] !== BACKSLASH) return at;
      at += this.escapeLength(at);
    }
  }

  /** As in Knot, a string may span lines only inside parentheses. */
  private quotedEnd(start: number, multiline: boolean): number {
    const { bytes } = this;
    for (let at = start + 1; at < bytes.length; at += bytes[at] === BACKSLASH ? this.escapeLength(at) : 1) {
      if (bytes[at] === QUOTE) return at + 1;
      if (KINDS[bytes[at]] !== LINE_END) continue;
      if (!multiline) break;
      if (this.endsLine(at)) this.nextLine++;
    }
    const fix = 'add the closing ", and write \\" for one inside';
    throw this.abandon(start, multiline, "a quoted string is never closed", fix);
  }

  /** A backslash hides the byte after it, unless that ends the line. */
  private escapeLength(at: number): number {
    return at + 1 < this.bytes.length && KINDS[this.bytes[at + 1]] !== LINE_END ? 2 : 1;
  }

  /** LF, CRLF and a lone CR each end one line. */
  private endsLine(at: number): boolean {
    return this.bytes[at] === LF || (this.bytes[at] === CR && this.bytes[at + 1] !== LF);
  }

  /** Gives up an entry whose end is unknown. Reading resumes at the next line or, if `multiline`, the next owner. */
  private abandon(faultAt: number, multiline: boolean, cause: string, fix: string): InputError {
    const { bytes } = this;
    this.start = faultAt;
    this.end = faultAt;
    this.nextLine = this.tokenLine;
    for (this.at = faultAt; this.at < bytes.length; ) {
      if (!this.endsLine(this.at++)) continue;
      this.nextLine++;
      if (!multiline || KINDS[bytes[this.at]] === WORD) break;
    }
    return new InputError({ cause, fix });
  }
}
