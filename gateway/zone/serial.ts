import { Draft } from "../../engine/image/draft.ts";
import type { Zone } from "../../engine/image/zone.ts";
import { isLaterSerial } from "../../engine/serial.ts";
import { withSoaSerial } from "../../engine/soa.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";
import { hashPage } from "./page-hash.ts";

/** The serial after `serial`. Where the policy's own would not be later, that is the next number. */
export function nextSerial(
  serial: number,
  policy: ZoneConfig["serial-policy"],
  now: number,
  { remainder, modulus, shift }: ZoneConfig["serial-modulo"] = { remainder: 0, modulus: 1, shift: 0 },
): number {
  const base = { increment: serial, unixtime: Math.floor(now), dateserial: 100 * dateNumber(now) }[policy];
  const wanted = (base + shift) >>> 0;
  let next = isLaterSerial(wanted, serial) ? wanted : (serial + 1) >>> 0;
  while (next % modulus !== remainder) next = (next + 1) >>> 0;
  return next;
}

/** YYYYMMDD, in UTC. */
function dateNumber(time: number): number {
  return Number(new Date(1000 * time).toISOString().slice(0, 10).replaceAll("-", ""));
}

export function withSerial(zone: Zone, serial: number): Zone {
  if (zone.serial === serial) return zone;
  const { owner, type, ttl, rdata } = zone.soaRecord;
  const draft = new Draft(zone);
  draft.setRRset(owner, { type, ttl, rdatas: [withSoaSerial(rdata, serial)] });
  return draft.finish(hashPage);
}
