import { basename } from "node:path";
import { pipeline } from "node:stream/promises";
import { canonicalText, formatName, parseName } from "../../engine/name.ts";
import { findOrigin } from "../../engine/zonefile/reader.ts";
import { doubtOf, withoutAffixes } from "../authority/provider/zone-folder.ts";
import { systemClock } from "../platform/clock.ts";
import { printProblems } from "../platform/log/log.ts";
import { compileZoneFile, readZoneText } from "../zone/zone-file.ts";
import { zoneText } from "../zone/zone-text.ts";

export interface CheckOptions {
  readonly origin?: string;
  readonly print?: boolean;
  readonly dnssec?: "on" | "off";
  readonly zonemd?: boolean;
  /** Unix seconds. */
  readonly time?: number;
}

/** Prints the problems, and returns whether the zone would load. */
export async function checkZoneFile(path: string, options: CheckOptions): Promise<boolean> {
  const named = options.origin === undefined ? findOrigin(readZoneText(path)) : parseName(options.origin);
  const origin = named ?? parseName(withoutAffixes(basename(path)));
  const { zone, problems } = compileZoneFile(path, origin, {
    extraChecks: {
      now: options.time ?? systemClock.now(),
      dnssec: options.dnssec === "on" ? "require" : (options.dnssec ?? "warn"),
      zonemd: options.zonemd ? "require" : "warn",
    },
  });
  const doubt = named ? undefined : doubtOf(canonicalText(origin));
  if (doubt) problems.push({ severity: "warning", file: path, ...doubt });
  printProblems(problems);
  if (zone === undefined) return false;
  if (options.print) await pipeline(zoneText(zone), process.stdout, { end: false });
  else console.log(`${formatName(zone.origin)} is valid: serial ${zone.serial}, ${zone.layout.recordCount} records`);
  return true;
}
