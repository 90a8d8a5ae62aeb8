import { concatBytes } from "../../../engine/bytes.ts";
import { unlessThrown } from "../../../engine/problem.ts";
import { Refusal } from "../../platform/refusal.ts";

// Knot's control protocol. A unit is a type byte and, for "data" and "extra", items: a code byte, a 16-bit length
// and text. Nothing marks a unit's end but the next type byte. "block" ends a request or a reply, "end" the talk.

const KINDS = ["end", "data", "extra", "block"] as const;
const FIELDS = [
  "command",
  "flags",
  "error",
  "section",
  "item",
  "id",
  "zone",
  "owner",
  "ttl",
  "type",
  "data",
  "filter",
] as const;
const FIRST_FIELD_CODE = 16;
const ITEM_HEAD_BYTES = 3;
const MAX_ITEM_BYTES = 0xffff;

type Field = (typeof FIELDS)[number];
export type Fields = { readonly [Name in Field]?: string };
export type Unit = Fields & { readonly kind: (typeof KINDS)[number] };

export const Flag = {
  FORCE: "F",
  BLOCKING: "B",
  /** For conf-list: what may be set, what is set in the transaction, the zones being served. */
  SCHEMA: "s",
  TRANSACTION: "t",
  ZONES: "z",
  /** Ours: an error is told with its cause and fix, not in Knot's few words. */
  EXPLAIN: "W",
  /** Ours: a status comes as JSON. */
  JSON: "J",
} as const;

/** The command under which Sheetbend's own calls travel. */
export const CALL_COMMAND = "sheetbend-call";

/** The letter for each `+filter`. A backup's `+nofilter` is the same letter as a capital. */
export const FILTERS = {
  status: { role: "r", serial: "s", transaction: "t", freeze: "f", catalog: "c", events: "e" },
  purge: { expire: "e", zonefile: "f", journal: "j", timers: "t", kaspdb: "k", catalog: "c" },
  backup: { zonefile: "z", journal: "j", timers: "t", kaspdb: "k", catalog: "c", keysonly: "o", quic: "q" },
  unixtime: "u",
  benevolent: "b",
  ttl: "t",
  orphan: "o",
  directory: "d",
} as const;

export function hasFlag({ flags }: Fields, flag: string): boolean {
  return flags?.includes(flag) ?? false;
}

/** A reply's marks, such as the sign of a difference. Knot 3.2 reads them from the flags, and 3.5 from the filter. */
export function marked(marks: string | undefined): Fields {
  return { flags: marks, filter: marks };
}

export function encodeUnit(unit: Unit): Uint8Array {
  let size = 1;
  for (const field of FIELDS) if (unit[field] !== undefined) size += ITEM_HEAD_BYTES + itemLength(field, unit[field]);
  const bytes = Buffer.allocUnsafe(size);
  let at = bytes.writeUInt8(KINDS.indexOf(unit.kind));
  for (const [index, field] of FIELDS.entries()) {
    const text = unit[field];
    if (text === undefined) continue;
    const length = bytes.write(text, at + ITEM_HEAD_BYTES);
    bytes[at] = FIRST_FIELD_CODE + index;
    at = bytes.writeUInt16BE(length, at + 1) + length;
  }
  return bytes;
}

function itemLength(field: Field, text: string): number {
  const length = Buffer.byteLength(text);
  if (length <= MAX_ITEM_BYTES) return length;
  const cause = `the ${field} is ${length} bytes of text, and the control protocol carries ${MAX_ITEM_BYTES}`;
  throw new Refusal("limit", { cause, fix: "use a zone file or the HTTP API for it" });
}

/** Turns a stream of bytes, cut anywhere, into units. It holds at most one unit. After a throw it is of no use. */
export class UnitDecoder {
  #rest: Uint8Array[] = [];
  #lacking = 0;
  #open: ({ [Name in Field]?: string } & Pick<Unit, "kind">) | undefined;

  *push(chunk: Uint8Array): Generator<Unit> {
    this.#rest.push(chunk);
    this.#lacking -= chunk.length;
    if (this.#lacking > 0) return;
    const bytes = this.#rest.length === 1 ? chunk : concatBytes(this.#rest);
    this.#rest = [];
    this.#lacking = 0;
    for (let at = 0; at < bytes.length; ) {
      if (bytes[at] < KINDS.length) {
        yield* this.#begin(KINDS[bytes[at++]]);
        continue;
      }
      const field = FIELDS[bytes[at] - FIRST_FIELD_CODE];
      if (field === undefined || this.#open === undefined || field in this.#open) {
        const cause = `the byte ${bytes[at]} is out of place in the control protocol`;
        throw new Refusal("malformed", { cause, fix: "use knotc, libknot or the sheetbend command" });
      }
      const start = at + ITEM_HEAD_BYTES;
      const end = start > bytes.length ? start : start + 256 * bytes[at + 1] + bytes[at + 2];
      if (end > bytes.length) {
        this.#rest = [bytes.subarray(at)];
        this.#lacking = end - bytes.length;
        return;
      }
      this.#open[field] = textOf(bytes.subarray(start, end));
      at = end;
    }
  }

  *#begin(kind: Unit["kind"]): Generator<Unit> {
    if (this.#open) yield this.#open;
    this.#open = kind === "data" || kind === "extra" ? { kind } : undefined;
    if (!this.#open) yield { kind };
  }
}

const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Bytes that are not UTF-8 become escapes (RFC 1035 §5.1), so that record data in any encoding arrives whole. */
function textOf(bytes: Uint8Array): string {
  const escaped = (byte: number): string => (byte < 128 ? String.fromCharCode(byte) : `\\${byte}`);
  return unlessThrown(() => UTF8.decode(bytes)) ?? Array.from(bytes, escaped).join("");
}
