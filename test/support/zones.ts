import { answerQuery } from "../../engine/answer/responder.ts";
import { ZoneTable } from "../../engine/answer/zone-table.ts";
import { ZoneBuilder } from "../../engine/image/builder.ts";
import { parseName } from "../../engine/name.ts";
import { formatRecord } from "../../engine/records/rdata.ts";
import { parseRecords } from "../../engine/zonefile/reader.ts";
import { hashPage } from "../../gateway/zone/page-hash.ts";

export const APEX = "@ 3600 SOA ns hostmaster 1 7200 900 86400 300\n@ 3600 NS ns\n";

export function zoneOfRecords(records, origin = "example.org") {
  const builder = new ZoneBuilder(parseName(origin));
  for (const record of records) builder.add(record);
  return builder.finish(hashPage);
}

/** A zone image from zone-file text, with an SOA and an NS put in front unless the text has an SOA. */
export function zoneOf(text, origin = "example.org") {
  return zoneOfRecords(parseRecords(/\bSOA\b/.test(text) ? text : APEX + text, parseName(origin)), origin);
}

export function linesOf(zone) {
  return [...zone.records()].map(formatRecord);
}

export function snapshotOf(zones, settings = {}) {
  const table = new ZoneTable();
  for (const zone of zones) table.set({ origin: zone.origin, contents: zone });
  const payload = { udpPayloadIpv4: 1232, udpPayloadIpv6: 1232 };
  const plain = { identity: "", version: "", nsid: new Uint8Array(0), clientSubnet: false, rotation: false };
  return { zones: table, settings: { ...plain, ...payload, ...settings } };
}

/** The engine's reply, with no socket between. */
export function answerFrom(snapshot, message, transport = "udp") {
  return answerQuery(message, { transport, address: Uint8Array.of(127, 0, 0, 1), port: 5353 }, snapshot);
}
