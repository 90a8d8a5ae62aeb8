import { basename } from "node:path";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import type { Zone } from "../../engine/image/zone.ts";
import { canonicalText, formatName, parseName } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import { findOrigin } from "../../engine/zonefile/reader.ts";
import { parseTime } from "../authority/dnssec/keys/times.ts";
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

export interface KzonecheckOptions extends Omit<CheckOptions, "time"> {
  readonly time?: string;
  readonly verbose?: boolean;
}

/** Prints the problems, and returns whether the zone would load. */
export async function checkZoneFile(path: string, options: CheckOptions): Promise<boolean> {
  const zone = await checkedZone(path, options, false);
  if (zone && !options.print) {
    console.log(`${formatName(zone.origin)} is valid: serial ${zone.serial}, ${zone.layout.recordCount} records`);
  }
  return zone !== undefined;
}

export async function runKzonecheck(path: string, options: KzonecheckOptions): Promise<boolean> {
  const time = options.time === undefined ? undefined : (parseTime(options.time, Math.floor(systemClock.now())) ?? 0);
  const zone = await checkedZone(path, { ...options, time }, true);
  if (zone && options.verbose) console.log("No semantic error found");
  return zone !== undefined;
}

async function checkedZone(path: string, options: CheckOptions, strict: boolean): Promise<Zone | undefined> {
  const text = path === "-" ? await buffer(process.stdin) : undefined;
  const named = options.origin === undefined ? findOrigin(text ?? readZoneText(path)) : parseName(options.origin);
  if (text && !named)
    throw new InputError({ cause: "the text does not say which zone it is", fix: "add --origin NAME" });
  const origin = named ?? parseName(withoutAffixes(basename(path)));
  const { zone, problems } = compileZoneFile(path, origin, {
    text,
    extraChecks: {
      now: options.time ?? systemClock.now(),
      dnssec: options.dnssec === "on" ? "require" : (options.dnssec ?? "warn"),
      zonemd: options.zonemd ? "require" : strict ? "off" : "warn",
      strict,
    },
  });
  const doubt = named ? undefined : doubtOf(canonicalText(origin));
  if (doubt) problems.push({ severity: "warning", file: path, ...doubt });
  printProblems(problems);
  if (zone && options.print) await pipeline(zoneText(zone.records()), process.stdout, { end: false });
  return zone;
}
