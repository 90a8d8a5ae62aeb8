import { existsSync, realpathSync, renameSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError } from "../../../engine/problem.ts";
import { removeIfPossible, syncDirectoryOf, writeDurably } from "../../platform/files/durable.ts";
import { systemProblem } from "../../platform/system-error.ts";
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

/** The next contents of a file, written beside it so that readers see the old file or the new and never a part. */
export class Replacement {
  readonly #target: string;
  readonly #temporary: string;
  readonly #mode: number | undefined;

  /** Writers that may be at work at once differ in `purpose`. Each reuses its temporary file after a crash. */
  constructor(path: string, purpose: "sync" | "commit" | "export") {
    const exists = existsSync(path);
    this.#target = exists ? realpathSync(path) : path;
    this.#mode = exists ? statSync(path).mode & 0o777 : undefined;
    this.#temporary = join(dirname(this.#target), `.${basename(this.#target).slice(0, 240)}.${purpose}.tmp`);
  }

  writeZone(zone: Zone, background: Background): Promise<void> {
    if (isLarge(zone)) return inBackground(background, "writeText", zone.share(), this.#temporary, this.#mode);
    return writeDurably(this.#temporary, zoneText(zone), this.#mode);
  }

  writeBytes(bytes: Uint8Array): Promise<void> {
    return writeDurably(this.#temporary, [bytes], this.#mode);
  }

  /** The file is in place when this returns, and on the disk when the promise resolves. */
  install(): Promise<void> {
    try {
      renameSync(this.#temporary, this.#target);
    } catch (error) {
      throw systemProblem(`cannot replace ${this.#target}`, error);
    }
    return syncDirectoryOf(this.#target);
  }

  discard(): Promise<void> {
    return removeIfPossible(this.#temporary);
  }
}

/** Writes a zone to a file that the server does not load. */
export async function exportZone(zone: Zone, path: string, background: Background): Promise<void> {
  const replacement = new Replacement(path, "export");
  await replacement.writeZone(zone, background);
  await replacement.install();
}

/** Writes the zone's own file in the middle of a commit, and returns its mark. */
export async function writeInCommit(zone: ManagedZone, contents: Zone, background: Background): Promise<FileMark> {
  demandNoEdit(zone);
  const replacement = new Replacement(zone.config.file, "commit");
  try {
    await replacement.writeZone(contents, background);
    demandNoEdit(zone);
    const installed = replacement.install();
    const mark = markOf(zone.config.file, [versionDigest(contents)]);
    await installed;
    return mark;
  } finally {
    await replacement.discard();
  }
}
