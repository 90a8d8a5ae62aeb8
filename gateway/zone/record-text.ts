import { formatName, isAtOrBelow, lowerName, type Name, parseName } from "../../engine/name.ts";
import { MAX_TTL } from "../../engine/protocol.ts";
import type { ResourceRecord } from "../../engine/record.ts";
import { canonicalRdata, formatRdata } from "../../engine/records/rdata.ts";
import { isMetaType, parseType, typeName } from "../../engine/records/types.ts";
import { parseRdata } from "../../engine/zonefile/reader.ts";
import type { Records } from "../../schema/api.ts";
import { Refusal, refusing } from "../platform/refusal.ts";

// Records as operators write and read them. A name without a final dot is under the zone's, and "@" is the apex.

export type RecordText = Records["records"][number];

export function recordText({ owner, ttl, type, rdata }: ResourceRecord): RecordText {
  return { owner: formatName(owner), ttl, type: typeName(type), data: formatRdata(type, rdata) };
}

export function readName(text: string, origin?: Name): Name {
  return lowerName(refusing("invalid", () => parseName(text, origin)));
}

export function readOwner(text: string, origin: Name): Name {
  const owner = readName(text, origin);
  if (isAtOrBelow(owner, origin)) return owner;
  const cause = `${formatName(owner)} is outside the zone ${formatName(origin)}`;
  throw new Refusal("out-of-zone", { cause, fix: "leave out the final dot for a name inside it" });
}

export function readType(text: string, reason: "invalid" | "syntax" = "invalid"): number {
  const type = parseType(text);
  if (type !== undefined && type !== 0 && !isMetaType(type)) return type;
  throw new Refusal(reason, { cause: `"${text}" is not a record type`, fix: "write a type such as A or MX" });
}

export function checkTtl(ttl: number): number {
  if (Number.isInteger(ttl) && ttl >= 0 && ttl <= MAX_TTL) return ttl;
  throw new Refusal("syntax", { cause: "the TTL is not valid", fix: `write whole seconds, 0 to ${MAX_TTL}` });
}

export function readData(type: number, text: string, origin: Name): Uint8Array {
  const rdata = refusing("syntax", () => parseRdata(type, text, origin));
  return canonicalRdata(type, rdata);
}
