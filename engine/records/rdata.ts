// RDATA in text and on the wire, for every type, driven by the table.

import { equalBytes } from "../bytes.ts";
import { formatName, LOWER_CASE } from "../name.ts";
import { InputError, unlessInvalid } from "../problem.ts";
import type { ResourceRecord } from "../record.ts";
import { malformed } from "./field.ts";
import { hex } from "./fields/binary.ts";
import { takeNumber } from "./fields/numbers.ts";
import { firstNameAt, fullNameLayout } from "./layout.ts";
import type { RdataBuffer } from "./rdata-buffer.ts";
import { RECORD_TYPES, type RecordType } from "./table.ts";
import type { Tokens } from "./tokens.ts";
import { typeName } from "./types.ts";

const MAX_RDATA_LENGTH = 65535;
const GENERIC_MARK = "\\#";

/** Puts the subject in front of what a field threw. */
export function about(subject: string, error: unknown): unknown {
  return error instanceof InputError ? new InputError({ cause: `${subject} ${error.cause}`, fix: error.fix }) : error;
}

/** Reads the rest of the entry into `out`, from its beginning. */
export function takeRdata(type: number, tokens: Tokens, out: RdataBuffer): void {
  out.length = 0;
  if (tokens.takeIf(GENERIC_MARK)) {
    takeGeneric(type, tokens, out);
    return;
  }
  const known = RECORD_TYPES.get(type);
  if (!known) {
    throw new InputError({ cause: `${typeName(type)} has no text form`, fix: "write its data as \\# LENGTH HEX" });
  }
  let i = 0;
  try {
    for (; i < known.fields.length; i++) known.fields[i].parse(tokens, out);
  } catch (error) {
    throw about(known.labels[i], error);
  }
  tokens.expectEnd(known.labels[i - 1]);
  checkLength(type, out.length);
}

/** RFC 3597 §5. */
function takeGeneric(type: number, tokens: Tokens, out: RdataBuffer): void {
  let subject = "length";
  try {
    const length = takeNumber(tokens, MAX_RDATA_LENGTH);
    subject = "data";
    if (tokens.more) hex.parse(tokens, out);
    if (out.length !== length) {
      throw new InputError({ cause: `has ${out.length} bytes, not the stated ${length}`, fix: "make the two agree" });
    }
  } catch (error) {
    throw about(`${typeName(type)} ${subject}`, error);
  }
  // This is how a zone that came by transfer is written down, so it has to load again.
  const flaw = flawOfRdata(type, out.bytes.subarray(0, out.length));
  if (flaw !== undefined) tokens.warn(`${flaw.cause}, and is served as it is`, flaw.fix);
}

function checkLength(type: number, length: number): void {
  if (length <= MAX_RDATA_LENGTH) return;
  throw new InputError({ cause: `${typeName(type)} data is over 65535 bytes`, fix: "spread it over several records" });
}

/** Where each of the first `count` fields ends. If that is all of them, they must fill the RDATA exactly. */
function fieldEnds({ name, fields, labels }: RecordType, rdata: Uint8Array, count = fields.length): number[] {
  const ends: number[] = [];
  let at = 0;
  try {
    for (let i = 0; i < count; i++) {
      at = fields[i].measure(rdata, at);
      if (at > rdata.length) throw malformed("is cut short");
      ends.push(at);
    }
  } catch (error) {
    throw about(labels[ends.length], error);
  }
  if (count === fields.length && at < rdata.length) throw malformed(`${name} data has bytes after its last field`);
  return ends;
}

/** Throws an InputError unless `rdata`, with its names uncompressed, is well formed for the type. */
export function checkRdata(type: number, rdata: Uint8Array): void {
  checkLength(type, rdata.length);
  const known = RECORD_TYPES.get(type);
  if (known) fieldEnds(known, rdata);
}

/**
 * For data that another server made, which is not ours to judge (RFC 3597 §3): what `checkRdata` would throw, if
 * anything. Throws only if the fault lies in a field that we read ourselves, such as a name or an address.
 */
export function flawOfRdata(type: number, rdata: Uint8Array): InputError | undefined {
  checkLength(type, rdata.length);
  const known = RECORD_TYPES.get(type);
  if (!known) return undefined;
  try {
    fieldEnds(known, rdata);
    return undefined;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    fieldEnds(known, rdata, known.essential);
    return error;
  }
}

function formatFields(known: RecordType, rdata: Uint8Array): string | undefined {
  const ends = unlessInvalid(() => fieldEnds(known, rdata));
  if (ends === undefined) return undefined;
  let text = "";
  for (let i = 0; i < ends.length; i++) {
    const part = known.fields[i].format(rdata, i === 0 ? 0 : ends[i - 1], ends[i]);
    if (part === undefined) return undefined;
    text += i === 0 || part === "" ? part : ` ${part}`;
  }
  return text;
}

/** One line of printable ASCII. What has no text of its own, malformed data included, is in generic form. */
export function formatRdata(type: number, rdata: Uint8Array): string {
  const known = RECORD_TYPES.get(type);
  const text = known && !known.generic ? formatFields(known, rdata) : undefined;
  return text ?? `${GENERIC_MARK} ${rdata.length} ${hex.format(rdata, 0, rdata.length)}`.trimEnd();
}

export function formatRecord({ owner, ttl, type, rdata }: ResourceRecord): string {
  const head = `${formatName(owner)} ${ttl} IN ${typeName(type)}`;
  const text = formatRdata(type, rdata);
  return text === "" ? head : `${head} ${text}`;
}

/** Brings the RDATA in the range, whose names are well formed, into canonical form (RFC 4034 §6.2). */
export function lowerRdataInPlace(type: number, bytes: Uint8Array, start: number, end: number): void {
  const layout = fullNameLayout(type);
  if (!layout?.lower) return;
  let at = firstNameAt(layout, bytes, start);
  for (let i = 0; i < layout.count; i++, at++) {
    while (at < end && bytes[at] > 0) {
      const labelEnd = Math.min(at + 1 + bytes[at], end);
      for (at++; at < labelEnd; at++) bytes[at] = LOWER_CASE[bytes[at]];
    }
  }
}

/** The canonical form (RFC 4034 §6.2): `rdata` itself if it is that already. */
export function canonicalRdata(type: number, rdata: Uint8Array): Uint8Array {
  if (!fullNameLayout(type)?.lower) return rdata;
  const lower = new Uint8Array(rdata);
  lowerRdataInPlace(type, lower, 0, lower.length);
  return equalBytes(lower, rdata) ? rdata : lower;
}
