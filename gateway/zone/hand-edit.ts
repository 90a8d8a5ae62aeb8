import type { Problem } from "../../engine/problem.ts";
import { isLaterSerial } from "../../engine/serial.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";

/** What to tell the operator about an edited zone file, given its serial and the zone's. An error refuses it. */
export function judgeEdit(
  config: ZoneConfig,
  filed: number,
  latest: number,
  lacksUpdates: boolean,
): Problem | undefined {
  const { file, "zonefile-load": mode } = config;
  if (mode === "difference-no-serial" || isLaterSerial(filed, latest)) {
    if (!lacksUpdates) return undefined;
    const cause = "the file replaces the zone, including updates that were never written to it";
    return { severity: "warning", file, cause, fix: "next time, freeze and flush the zone before editing" };
  }
  if (lacksUpdates) {
    const cause = `the file has serial ${filed}, and updates that it lacks have taken the zone to ${latest}`;
    return { severity: "error", file, cause, fix: `add to it those that matter, and raise its serial above ${latest}` };
  }
  // Signing takes the serial past the file's as a matter of course.
  if (config["dnssec-signing"]) return undefined;
  const fix = `raise it above ${latest}, or set "zonefile-load: difference-no-serial" and "journal-content: all"`;
  if (filed !== latest) return { severity: "error", file, cause: `the serial went back to ${filed}`, fix };
  const effect = mode === "whole" ? "secondaries will not fetch the change" : "the server takes the next one";
  return { severity: "warning", file, cause: `the records changed but the serial did not, so ${effect}`, fix };
}
