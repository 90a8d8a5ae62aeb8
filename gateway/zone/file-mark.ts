import { hash } from "node:crypto";
import { rootPage } from "../../engine/image/export.ts";
import type { Zone, ZoneLayout } from "../../engine/image/zone.ts";
import { scratchSpace } from "../../engine/slabs.ts";
import { fileStamp } from "./zone-file.ts";

/** What a zone's file was like when it was last loaded or written: the way to tell a hand edit. */
export interface FileMark {
  /** The file and those it includes. */
  readonly files: readonly string[];
  /** The `fileStamp` of each. */
  readonly stamps: readonly string[];
  /** The `versionDigest` of its records. While it is being replaced, that of the new records follows. */
  readonly digests: readonly string[];
  /** The serial that the file had when it was last loaded. Writing the file leaves this as it is. */
  readonly loadedSerial?: number;
  /** The zone has had an update or a control transaction that the file has not. */
  readonly lacksUpdates?: boolean;
}

const digests = new WeakMap<ZoneLayout, string>();

/** The same for the same records, however they came together. */
export function versionDigest(zone: Zone): string {
  const digest = digests.get(zone.layout) ?? hash("sha256", rootPage(zone, scratchSpace), "base64");
  digests.set(zone.layout, digest);
  return digest;
}

export function isUntouched(mark: FileMark | undefined, path: string): boolean {
  return mark?.files[0] === path && mark.stamps.every((stamp, i) => stamp === fileStamp(mark.files[i]));
}

export function holdsVersion(mark: FileMark | undefined, path: string, version: Zone): boolean {
  return mark?.files[0] === path && mark.digests[0] === versionDigest(version);
}
