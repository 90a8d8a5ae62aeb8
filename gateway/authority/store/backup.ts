import { existsSync, realpathSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError } from "../../../engine/problem.ts";
import { zoneFilePath } from "../../../schema/config/values/paths.ts";
import type { Context } from "../../platform/context.ts";
import { Replacement, replaceFile } from "../../platform/files/durable.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import { type FileMark, isUntouched, versionDigest } from "../../zone/file-mark.ts";
import type { FileSource } from "../../zone/file-source.ts";
import { hasOwnSerial } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { Journal } from "./journal.ts";
import type { SharedFiles } from "./shared-files.ts";
import { exportZone, markOf } from "./zone-file-writer.ts";

// A backup has a journal of its own with a copy of each zone, and under zonefiles/ the text of each.

const ZONES_AT_ONCE = 32;

type Uses = Context<{ files: FileSource }>;

function journalIn(directory: string, { config, background }: Uses): Journal {
  const [its, own] = [join(directory, "journal"), config.database["journal-db"]];
  if ([its, own].every(existsSync) && realpathSync(its) === realpathSync(own)) {
    throw new InputError({ cause: `${directory} holds the journal that is in use`, fix: "name another directory" });
  }
  return new Journal(its, background);
}

function textPath(directory: string, { origin }: ManagedZone): string {
  return zoneFilePath(join(directory, "zonefiles"), "%s.zone", origin);
}

/** Versions never change, so each zone is saved as it was at one moment while its updates go on. */
export async function backUp(context: Uses, zones: Iterable<ManagedZone>, directory: string): Promise<void> {
  const backup = journalIn(directory, context);
  await new JobQueue(() => ZONES_AT_ONCE)
    .each(zones, async (zone) => {
      const { name, config, contents, primarySerial } = zone;
      if (contents === undefined) return;
      const fileMark = await saveText(context, zone, contents, textPath(directory, zone));
      await backup.append(name, undefined, { contents, primarySerial, fileMark }, config);
    })
    .finally(() => backup.close({ serving: true }));
}

/** A file that the server never writes is the operator's, and is saved as it is, comments and all. */
async function saveText(context: Uses, zone: ManagedZone, contents: Zone, path: string): Promise<FileMark> {
  const { config, fileMark } = zone;
  const isOperators = config["zonefile-sync"] < 0 && fileMark?.files.length === 1;
  const text = isOperators ? await readFile(config.file).catch(() => undefined) : undefined;
  if (text && fileMark && isUntouched(fileMark, config.file)) {
    await replaceFile(path, text);
    return fileMark;
  }
  await exportZone(contents, path, context.background);
  return markOf(path, [versionDigest(contents)]);
}

export async function restore(
  context: Uses,
  own: Journal,
  shared: SharedFiles,
  zones: Iterable<ManagedZone>,
  directory: string,
): Promise<void> {
  const backup = journalIn(directory, context);
  if (!existsSync(backup.path)) {
    throw new InputError({ cause: `${directory} holds no backup of a zone`, fix: "name one that zone-backup wrote" });
  }
  await new JobQueue(() => ZONES_AT_ONCE)
    .each(zones, async (zone) => {
      const { name, config } = zone;
      const head = backup.head(name);
      if (head === undefined) return context.log.warning({ zone: name }, `not restored: it is not in ${directory}`);
      const contents = await backup.read(name, head);
      const usesFile =
        zone.source === context.files && (config["zonefile-load"] !== "none" || config["zonefile-sync"] >= 0);
      const replacement =
        usesFile && !shared.otherUserOf(zone) ? new Replacement(config.file, { purpose: "export" }) : undefined;
      let outdated: FileMark | undefined;
      try {
        await replacement?.write([await readFile(textPath(directory, zone))]);
        // What is stored of a zone that is out of service may be damaged, and would fail the commit.
        await zone.exclusively(async () => zone.contents ?? own.remove(name));
        await zone.commit({
          kind: "recall",
          author: `backup ${directory}`,
          // Any other restore moves the serial on, since neither secondaries nor the edge would follow it back.
          serial: config.master.length > 0 && !hasOwnSerial(config) ? "primary" : "advance",
          whenFrozen: "run",
          make(_, commit) {
            // Until it is replaced, the file counts as out of date and not as edited, also after a crash.
            if (replacement) commit.file = outdated = markOf(config.file, [], true);
            commit.primarySerial = head.primarySerial;
            return contents;
          },
          async passed(commit) {
            // With no journal, the commit itself may have written the file.
            if (replacement === undefined || commit.file !== outdated) return;
            await replacement.install();
            commit.file = markOf(config.file, head.fileMark?.digests ?? [], head.fileMark?.lacksUpdates);
            await own.setFileMark(name, commit.file);
          },
        });
      } finally {
        await replacement?.discard();
      }
      context.log.info({ zone: name }, `restored, serial ${zone.contents?.serial}`);
    })
    .finally(() => backup.close({ serving: true }));
}
