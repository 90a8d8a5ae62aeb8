// Requests and responses as keymgr writes them: zone-file text, with a comment before each set that gives its time.

import { KEY_TYPES } from "../../../../../engine/dnssec/rrsets.ts";
import { canonicalText, equalNames, type Name } from "../../../../../engine/name.ts";
import { InputError } from "../../../../../engine/problem.ts";
import { Type } from "../../../../../engine/protocol.ts";
import { formatRecord } from "../../../../../engine/records/rdata.ts";
import { parseRecords } from "../../../../../engine/zonefile/reader.ts";
import { readKeyText } from "../key-text.ts";
import { isoTime } from "../times.ts";
import type { OfflineRecords } from "../zone-keys.ts";

type FileKind = "KeySigningRequest" | "SignedKeyResponse";
const VERSION = "1.0";
const HEADING = /^;;\s*(KeySigningRequest|SignedKeyResponse)\s+(\S+)\s+(\S+).*$/gim;

export function formatSets(kind: FileKind, sets: readonly OfflineRecords[], now: number): string[] {
  return [
    ...sets.flatMap(({ from, records }) => [
      `;; ${kind} ${VERSION} ${from} (${isoTime(from)}) =========`,
      ...records.map(formatRecord),
    ]),
    `;; ${kind} ${VERSION} generated at ${isoTime(now)} by Sheetbend`,
  ];
}

export function readSets(kind: FileKind, path: string, origin: Name): OfflineRecords[] {
  const text = readKeyText(path);
  const headings = [...text.matchAll(HEADING)];
  const fault = (at: number, cause: string, fix = "copy the file again"): InputError =>
    new InputError({ cause: `${path}:${text.slice(0, at).split("\n").length}: ${cause}`, fix });
  if (headings.at(0)?.[1].toLowerCase() !== kind.toLowerCase()) {
    throw fault(
      0,
      `this is not a ${kind}`,
      `give the output of ${kind === "KeySigningRequest" ? "generate" : "sign"}-ksr`,
    );
  }
  if (headings.length < 2 || headings.at(-1)?.[3] !== "generated") throw fault(text.length, "the file is cut short");
  return headings.slice(0, -1).map(({ 2: version, 3: time, index }, position) => {
    if (version !== VERSION) throw fault(index, `format ${version} is not ${VERSION}`, "upgrade Sheetbend here");
    const from = /^\d{1,11}$/.test(time) ? Number(time) : Number.NaN;
    if (!(from >= Number(headings[position - 1]?.[3] ?? 0))) throw fault(index, "the time is wrong or out of order");
    try {
      const records = parseRecords(text.slice(index, headings[position + 1].index), origin);
      const belongs = (type: number): boolean => type === Type.RRSIG || KEY_TYPES.includes(type);
      if (records.every(({ owner, type }) => equalNames(owner, origin) && belongs(type))) return { from, records };
      throw new InputError({ cause: `a record is not a key of ${canonicalText(origin)}`, fix: "name the right zone" });
    } catch (error) {
      throw error instanceof InputError ? fault(index, `in this set, ${error.cause}`, error.fix) : error;
    }
  });
}
