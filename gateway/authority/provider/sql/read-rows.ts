import { checkZone } from "../../../../engine/checks/mandatory.ts";
import { ZoneBuilder } from "../../../../engine/image/builder.ts";
import { prepareToServe } from "../../../../engine/image/install.ts";
import {
  canonicalText,
  equalNames,
  formatName,
  isAtOrBelow,
  type Name,
  parseName,
  ROOT,
} from "../../../../engine/name.ts";
import { InputError, isError, type Problem } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import { about, takeRdata } from "../../../../engine/records/rdata.ts";
import { RdataBuffer } from "../../../../engine/records/rdata-buffer.ts";
import { Tokens } from "../../../../engine/records/tokens.ts";
import { isMetaType, parseType } from "../../../../engine/records/types.ts";
import { soaRdata } from "../../../../engine/soa.ts";
import { quote } from "../../../../schema/config/wording.ts";
import { hashPage } from "../../../zone/page-hash.ts";
import type { Reading } from "../provider.ts";
import { type Cell, isOn, type RecordRow, textOf, type ZoneRow } from "./tables.ts";

const MAX_PROBLEMS = 100;
const MAX_U32 = 2 ** 32 - 1;
const utf8 = new TextEncoder();
const rdata = new RdataBuffer();

type Warn = (cause: string, fix: string) => void;

/** The `canonicalText` of a column that holds a zone's name. */
export function zoneNameOf(cell: Cell): string {
  const text = textOf(cell);
  if (text !== "@" && !/\s/.test(text)) return canonicalText(parseName(text));
  throw new InputError({ cause: `${quote(text)} is not a zone's name`, fix: "write one name, such as example.com." });
}

/** Runs `work`, and lists a fault as a problem of the row. */
export function inRow<Result>(row: string, problems: Problem[], work: (warn: Warn) => Result): Result | undefined {
  const report = (severity: Problem["severity"], cause: string, fix: string): void => {
    const listed = problems.length < MAX_PROBLEMS || (severity === "error" && !problems.some(isError));
    if (listed) problems.push({ severity, cause: `${row}: ${cause}`, fix });
  };
  try {
    return work((cause, fix) => report("warning", cause, fix));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    report("error", error.cause, error.fix);
    return undefined;
  }
}

export function compileRows(zone: ZoneRow, rows: readonly RecordRow[]): Reading {
  const isSecondary = isOn(zone.secondary);
  const autoSerial = !isSecondary && isOn(zone.autogenerateserial);
  const problems: Problem[] = [];
  const origin = inRow(`zoneID ${zone.zoneid}`, problems, () => parseName(zoneNameOf(zone.name)));
  if (origin === undefined || (isSecondary && zone.serial === null))
    return { contents: undefined, problems, autoSerial };
  const soa = inRow(`zoneID ${zone.zoneid}`, problems, () => soaOf(zone, origin));
  const records = rows.map((row) =>
    inRow(`recordID ${row.recordid}`, problems, (warn) => recordOf(row, origin, soa?.ttl ?? 0, warn)),
  );
  if (soa === undefined || problems.some(isError)) return { contents: undefined, problems, autoSerial };

  const builder = new ZoneBuilder(origin);
  builder.add(soa);
  for (const [i, record] of records.entries()) {
    if (record) inRow(`recordID ${rows[i].recordid}`, problems, () => builder.add(record));
  }
  const compiled = builder.finish(hashPage);
  // The commit decides whether these refuse the zone, but only here are the ids known.
  for (const { owner, type, cause, fix } of checkZone(compiled).take(MAX_PROBLEMS)) {
    const row =
      rows[records.findLastIndex((record) => record?.type === type && equalNames(record?.owner ?? ROOT, owner))];
    problems.push({ severity: "warning", cause: `recordID ${row?.recordid}: ${cause}`, fix });
  }
  return { contents: problems.some(isError) ? undefined : prepareToServe(compiled).share(), problems, autoSerial };
}

/** The TTL of the SOA and of every record that has none. */
export function defaultTtlOf(zone: ZoneRow): number {
  return zone.ttl === null ? numberOf("minimum", zone.minimum) : numberOf("ttl", zone.ttl);
}

function soaOf(zone: ZoneRow, origin: Name): ResourceRecord {
  checkClass(zone.dclass);
  const serial = zone.serial ?? (isOn(zone.autogenerateserial) ? 1 : null);
  const times = ["refresh", "retry", "expire", "minimum"] as const;
  const numbers = [numberOf("serial", serial), ...times.map((column) => numberOf(column, zone[column]))];
  const primary = hostOf("primaryDNS", textOf(zone.primarydns).replace(/(?<=.)@\d+$/, ""), origin);
  // RFC 1035 §8: the part before the "@" is one label.
  const mailbox = textOf(zone.adminemail).replace(/^([^@\\]+)@/, (_, user) => `${user.replaceAll(".", "\\.")}.`);
  const data = soaRdata(primary, hostOf("adminEmail", mailbox, origin), numbers);
  return { owner: origin, type: Type.SOA, ttl: defaultTtlOf(zone), rdata: data };
}

export function recordOf(row: RecordRow, origin: Name, defaultTtl: number, warn: Warn): ResourceRecord {
  checkClass(row.dclass);
  const owner = parseName(textOf(row.name) || "@", origin);
  if (!isAtOrBelow(owner, origin)) {
    throw new InputError({ cause: `${formatName(owner)} is outside the zone`, fix: "correct its name or its zoneID" });
  }
  if (
    owner.length >= 2 * origin.length - 1 &&
    formatName(owner).toLowerCase().endsWith(canonicalText(origin).repeat(2))
  ) {
    warn(`the name comes to ${formatName(owner)}`, "end a full name with a dot");
  }
  const type = parseType(textOf(row.type));
  if (type === undefined || isMetaType(type)) {
    throw new InputError({
      cause: `${quote(textOf(row.type))} is not a record type`,
      fix: "write one such as A or MX",
    });
  }
  const content = textOf(row.content);
  if (type === Type.TXT && /^[^"\\]*[\s;][^"]*$/.test(content)) {
    warn('the text has no quotes, so each word is a string and ";" starts a comment', "put it in double quotes");
  }
  const tokens = new Tokens(utf8.encode(content), origin, warn);
  tokens.nextEntry();
  takeRdata(type, tokens, rdata);
  if (tokens.nextEntry()) throw new InputError({ cause: "the content has a second line", fix: "write one line" });
  return { owner, type, ttl: row.ttl === null ? defaultTtl : numberOf("ttl", row.ttl), rdata: rdata.cut(0) };
}

/** A name with a dot in it is a full name here, with or without the final one. */
function hostOf(column: string, text: string, origin: Name): Name {
  try {
    return parseName(text, text.includes(".") ? ROOT : origin);
  } catch (error) {
    throw about(column, error);
  }
}

function numberOf(column: string, cell: Cell): number {
  const text = textOf(cell);
  if (/^\d+$/.test(text) && Number(text) <= MAX_U32) return Number(text);
  throw new InputError({ cause: `${column} is ${cell === null ? "NULL" : quote(text)}`, fix: `write 0 to ${MAX_U32}` });
}

function checkClass(cell: Cell): void {
  if (/^(IN)?$/i.test(textOf(cell))) return;
  throw new InputError({ cause: `dclass is ${quote(textOf(cell))}`, fix: "write IN, the only class that is served" });
}
