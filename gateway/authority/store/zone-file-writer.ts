import { existsSync } from "node:fs";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError } from "../../../engine/problem.ts";
import { Replacement } from "../../platform/files/durable.ts";
import type { Background } from "../../platform/threads/background.ts";
import { type FileMark, isUntouched, versionDigest } from "../../zone/file-mark.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { fileStamp } from "../../zone/zone-file.ts";
import { zoneText } from "../../zone/zone-text.ts";
import { inBackground, isLarge } from "./large-zone.ts";

/** The zone file has an edit that is not in the zone. */
export class UnloadedEdit extends InputError {
  constructor(path: string) {
    super({
      cause: `${path} has an edit that has not been loaded, so it is not overwritten`,
      fix: "load it with zone-reload, or move it away",
    });
  }
}

export function demandNoEdit({ config, fileMark }: ManagedZone): void {
  if (existsSync(config.file)) {
    if (!isUntouched(fileMark, config.file)) throw new UnloadedEdit(config.file);
  } else if (config.isDeclaredByFile) {
    // Writing would undo a removal, or make a folder that has gone anew, with none of its other zones.
    throw new InputError({ cause: `${config.file} is gone`, fix: "put it back, unless the zone is to go" });
  }
}

export function markOf(path: string, digests: readonly string[], lacksUpdates = false): FileMark {
  return { files: [path], stamps: [fileStamp(path)], digests, lacksUpdates };
}

export function writeZone(
  replacement: Replacement,
  zone: Zone,
  background: Background,
  skippedTypes: readonly number[] = [],
): Promise<void> {
  if (!isLarge(zone)) return replacement.write(zoneText(zone.records(), skippedTypes));
  return inBackground(background, "writeText", zone.share(), replacement.temporary, replacement.mode, skippedTypes);
}

/** Writes a zone to a file that the server does not load. */
export async function exportZone(
  zone: Zone,
  path: string,
  background: Background,
  skippedTypes?: readonly number[],
): Promise<void> {
  const replacement = new Replacement(path, { purpose: "export" });
  await writeZone(replacement, zone, background, skippedTypes);
  await replacement.install();
}

/** Writes the zone's own file in the middle of a commit, and returns its mark. */
export async function writeInCommit(zone: ManagedZone, contents: Zone, background: Background): Promise<FileMark> {
  demandNoEdit(zone);
  const replacement = new Replacement(zone.config.file, { purpose: "commit" });
  try {
    await writeZone(replacement, contents, background, zone.config["zonefile-skip"]);
    demandNoEdit(zone);
    const installed = replacement.install();
    const mark = markOf(zone.config.file, [versionDigest(contents)]);
    await installed;
    return mark;
  } finally {
    await replacement.discard();
  }
}
