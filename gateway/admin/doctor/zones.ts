// What can be seen in one zone's records.

import { setImmediate } from "node:timers/promises";
import { earliestExpiration } from "../../../engine/dnssec/expiry.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { formatName, isBelow, type Name, nameAt } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { endsWithLabels, looksComplete } from "../../../engine/records/fields/names.ts";
import { firstNameAt, fullNameLayout } from "../../../engine/records/layout.ts";
import { typeName } from "../../../engine/records/types.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import { isCopy } from "../../zone/intent.ts";
import { type Finding, roughly } from "./finding.ts";

/** For signatures made elsewhere: long enough to mend it after a weekend. */
const NEAR_EXPIRY_SECONDS = 3 * 86_400;
const MAX_DOT_FINDINGS = 10;
const RECORDS_PER_TURN = 2000;

/** By version: the console asks again and again, and a large zone takes seconds. */
const dotFindings = new WeakMap<Zone, Promise<Finding[]>>();

export async function examineRecords(config: ZoneConfig, contents: Zone, now: number): Promise<Finding[]> {
  const dots = dotFindings.get(contents) ?? missingDots(contents);
  dotFindings.set(contents, dots);
  return [...signatureFindings(config, contents, now), ...(await dots)];
}

function signatureFindings(config: ZoneConfig, contents: Zone, now: number): Finding[] {
  const expiry = earliestExpiration(contents, now);
  if (expiry === undefined) return [];
  const isOurs = config["dnssec-signing"];
  // Ours are replaced well before this, unless something is stuck.
  const near = isOurs ? config["dnssec-policy"]["rrsig-refresh"] / 2 : NEAR_EXPIRY_SECONDS;
  if (expiry - now > near) return [];
  const fix = isOurs
    ? "see the log for why it is not signed again, thaw it if it is frozen, and run zone-sign"
    : `sign it again ${isCopy(config) ? "on its primary" : "and reload, or turn dnssec-signing on"}`;
  if (expiry <= now) return [{ severity: "error", cause: `a signature expired ${roughly(now - expiry)} ago`, fix }];
  return [{ severity: "warning", cause: `a signature expires in ${roughly(expiry - now)}`, fix }];
}

/** It looks at the records and not at a file, so that it also sees rows of SQL, updates and transfers. */
async function missingDots(contents: Zone): Promise<Finding[]> {
  const findings: Finding[] = [];
  let seen = 0;
  for (const record of contents.records()) {
    if (++seen % RECORDS_PER_TURN === 0) await setImmediate();
    const suspect = suspectIn(record, contents);
    if (suspect === undefined) continue;
    const meant = formatName(Uint8Array.of(...suspect.subarray(0, suspect.length - contents.origin.length), 0));
    const cause = `${formatName(suspect)}, in the ${typeName(record.type)} record of ${formatName(record.owner)}, seems to have been written without its final dot`;
    if (findings.push({ severity: "warning", cause, fix: `write it as ${meant}` }) === MAX_DOT_FINDINGS) break;
  }
  return findings;
}

function suspectIn({ owner, type, rdata }: ResourceRecord, contents: Zone): Name | undefined {
  const { origin } = contents;
  if (type === Type.RRSIG || type === Type.NSEC) return undefined;
  if (endsWithLabels(owner, 0, owner.length - origin.length, origin)) return owner;
  const layout = fullNameLayout(type);
  for (let i = 0, at = layout ? firstNameAt(layout, rdata, 0) : 0; layout && i < layout.count; i++) {
    const name = nameAt(rdata, at);
    at += name.length;
    if (!isBelow(name, origin) || !looksComplete(name, 0, name.length - origin.length, origin)) continue;
    // An odd name that has records of its own is meant.
    if (contents.names.get(name) === undefined) return name;
  }
  return undefined;
}
