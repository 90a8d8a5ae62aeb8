import { hasAliasRecords } from "../../engine/image/alias-owners.ts";
import type { Zone } from "../../engine/image/zone.ts";
import type { Problem } from "../../engine/problem.ts";
import { isLaterSerial } from "../../engine/serial.ts";
import { holdsVersion } from "./file-mark.ts";
import type { ManagedZone } from "./managed-zone.ts";

interface Verdict {
  /** What to tell the operator. An error refuses the edit. */
  readonly remark?: Problem;
  /** The edit is served under the serial that the zone has. */
  readonly keepsSerial?: boolean;
}

/** What becomes of a primary's edited zone file, which has serial `filed`. */
export function judgeEdit(
  { config, fileMark }: ManagedZone,
  filed: number,
  previous: Zone,
  evenIfOlder: boolean,
): Verdict {
  const { file, "zonefile-load": mode } = config;
  const latest = previous.serial;
  const say = (severity: Problem["severity"], cause: string, fix: string): Verdict => ({
    remark: { severity, file, cause, fix },
  });
  if (mode === "difference-no-serial" || isLaterSerial(filed, latest)) {
    if (!fileMark?.lacksUpdates) return {};
    const cause = "the file replaces the zone, including updates that were never written to it";
    return say("warning", cause, "next time, freeze and flush the zone before editing");
  }
  if (fileMark?.lacksUpdates) {
    const cause = `the file has serial ${filed}, and updates that it lacks have taken the zone to ${latest}`;
    return say("error", cause, `add to it those that matter, and raise its serial above ${latest}`);
  }
  if (evenIfOlder && filed !== latest) return {};
  const loaded = fileMark?.files[0] === file ? fileMark.loadedSerial : undefined;
  const isOlder = loaded !== undefined && isLaterSerial(loaded, filed);
  // These take the serial past the file's as a matter of course.
  if (config["dnssec-signing"] || config["zonemd-generate"] !== "none" || hasAliasRecords(previous)) {
    if (!isOlder) return {};
    const cause = `the serial went back from ${loaded} to ${filed}, as if the file came from an old backup`;
    // Knot takes such a file with "whole", and refuses it with "difference".
    if (mode === "whole") return say("warning", cause, "check that these are the records to serve");
    return say("error", cause, `raise it above ${latest}, or load it with "zone-reload -f"`);
  }
  const fix = `raise it above ${latest}, or set "zonefile-load: difference-no-serial" and "journal-content: all"`;
  if (!isOlder && fileMark?.files[0] === file && !holdsVersion(fileMark, file, previous)) {
    return say(
      "warning",
      `the zone has run ahead of the file's serial ${filed}, so the server takes the next one`,
      fix,
    );
  }
  if (filed !== latest) {
    return say(
      "error",
      `the serial went back to ${filed}`,
      `raise it above ${latest}, load it with "zone-reload -f", or purge the zone's journal and restart`,
    );
  }
  const keepsSerial = mode === "whole";
  const effect = keepsSerial ? "secondaries will not fetch the change" : "the server takes the next one";
  return { ...say("warning", `the records changed but the serial did not, so ${effect}`, fix), keepsSerial };
}
