// The ways in to zone text.

import { canonicalText, equalNames, type Name, nameAt, parseName, ROOT } from "../name.ts";
import { InputError, isError, type Problem } from "../problem.ts";
import type { RecordSink, ResourceRecord } from "../record.ts";
import { checkRdata, takeRdata } from "../records/rdata.ts";
import { RdataBuffer } from "../records/rdata-buffer.ts";
import { Tokens } from "../records/tokens.ts";
import { toUtf8 } from "./encoding.ts";
import { isSoaEntry } from "./record-parser.ts";
import { type Place, type ReadOptions, ZoneReader } from "./zone-reader.ts";

export { type Place, ReadAborted, type ReadOptions } from "./zone-reader.ts";

const utf8 = new TextEncoder();
const ignoreWarning = (): void => {};

/**
 * Hands each record to the sink as written, letter case included, and returns every problem.
 * An InputError from the sink becomes a problem at that record's line.
 */
export function readZoneFile(bytes: Uint8Array, options: ReadOptions, sink: RecordSink): Problem[] {
  return new ZoneReader(options, sink).read(bytes);
}

/** The records of a short text, inside `origin` or not. Throws the first error. */
export function parseRecords(text: string, origin: Name): ResourceRecord[] {
  const records: ResourceRecord[] = [];
  const sink: RecordSink = {
    addFrom(owner, type, ttl, rdata, length) {
      records.push({ owner: new Uint8Array(nameAt(owner, 0)), type, ttl, rdata: rdata.slice(0, length) });
    },
  };
  const error = readZoneFile(utf8.encode(text), { origin, file: "text", keepOutOfZone: true }, sink).find(isError);
  if (error) throw new InputError(error);
  return records;
}

/** The data of one record, such as "10 mail". With nobody to warn, malformed data is refused in generic form too. */
export function parseRdata(type: number, text: string, origin: Name): Uint8Array {
  const tokens = new Tokens(utf8.encode(text), origin, ignoreWarning);
  const out = new RdataBuffer();
  tokens.nextEntry();
  takeRdata(type, tokens, out);
  if (tokens.nextEntry()) {
    throw new InputError({ cause: "the data goes on in a second line", fix: "write one line, or use parentheses" });
  }
  const rdata = out.cut(0);
  checkRdata(type, rdata);
  return rdata;
}

/** The zone that a file says it holds: the owner of its SOA or, without one, its first $ORIGIN. */
export function findOrigin(bytes: Uint8Array): Name | undefined {
  const tokens = new Tokens(toUtf8(bytes), ROOT, ignoreWarning);
  let first: Name | undefined;
  let origin: Name | undefined;
  let owner = "@";
  try {
    while (tokens.nextEntry()) {
      if (tokens.isDirective) {
        if (tokens.takeText().toUpperCase() === "$ORIGIN") origin = parseName(tokens.takeText(), origin);
        first ??= origin;
        continue;
      }
      if (!tokens.indented) owner = tokens.takeText();
      if (!isSoaEntry(tokens)) continue;
      // Cloudflare's export leaves the final dot off the SOA's owner.
      if (origin === undefined) return owner.includes(".") ? parseName(owner) : undefined;
      return equalNames(parseName(owner), origin) ? origin : parseName(owner, origin);
    }
  } catch (error) {
    // Reading the zone reports what is wrong with this entry.
    if (!(error instanceof InputError)) throw error;
  }
  return first;
}

/**
 * Reads the file again to find the first record of each owner and type, or of any type where none is given.
 * That way a check on the finished zone can name a line, and loading need not keep any.
 */
export function locateRecords(
  bytes: Uint8Array,
  options: ReadOptions,
  wanted: readonly { readonly owner: Name; readonly type?: number }[],
): (Place | undefined)[] {
  if (wanted.length === 0) return [];
  const places = wanted.map((): Place | undefined => undefined);
  const byOwner = Map.groupBy(wanted.keys(), (i) => canonicalText(wanted[i].owner));
  const reader: ZoneReader = new ZoneReader(options, {
    addFrom(owner, type) {
      for (const i of byOwner.get(canonicalText(owner)) ?? []) {
        if ((wanted[i].type ?? type) === type) places[i] ??= reader.place;
      }
    },
  });
  reader.read(bytes);
  return places;
}
