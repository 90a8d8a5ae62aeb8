import { existsSync, realpathSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError } from "../../../engine/problem.ts";
import { zoneFilePath } from "../../../schema/config/values/paths.ts";
import type { Gateway } from "../../gateway.ts";
import { type FileMark, isUntouched, versionDigest } from "../../zone/file-mark.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { Journal } from "./journal.ts";
import type { SharedFiles } from "./shared-files.ts";
import { exportZone, markOf, Replacement } from "./zone-file-writer.ts";

// A backup has a journal of its own with a copy of each zone, and under zonefiles/ the text of each.

const ZONES_AT_ONCE = 32;

type Host = Pick<Gateway, "config" | "files" | "background" | "log">;

function journalIn(directory: string, { config, background }: Host): Journal {
  const [its, own] = [join(directory, "journal"), config.database["journal-db"]];
  if ([its, own].every(existsSync) && realpathSync(its) === realpathSync(own)) {
    throw new InputError({ cause: `${directory} holds the journal that is in use`, fix: "name another directory" });
  }
  return new Journal(its, background);
}

function textPath(directory: string, { origin }: ManagedZone): string {
  return zoneFilePath(join(directory, "zonefiles"), "%s.zone", origin);
}

async function forEachZone(zones: Iterable<ManagedZone>, work: (zone: ManagedZone) => Promise<void>): Promise<void> {
  const waiting = [...zones].values();
  const worker = async (): Promise<void> => {
    for (const zone of waiting) await work(zone);
  };
  const outcomes = await Promise.allSettled(Array.from({ length: ZONES_AT_ONCE }, worker));
  for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
}

/** Versions never change, so each zone is saved as it was at one moment while its updates go on. */
export async function backUp(host: Host, zones: Iterable<ManagedZone>, directory: string): Promise<void> {
  const backup = journalIn(directory, host);
  await forEachZone(zones, async (zone) => {
    const { name, config, contents, primarySerial } = zone;
    if (contents === undefined) return;
    const fileMark = await saveText(host, zone, contents, textPath(directory, zone));
    await backup.append(name, undefined, { contents, primarySerial, fileMark }, config);
  }).finally(() => backup.close({ serving: true }));
}

/** A file that the server never writes is the operator's, and is saved as it is, comments and all. */
async function saveText(host: Host, zone: ManagedZone, contents: Zone, path: string): Promise<FileMark> {
  const { config, fileMark } = zone;
  const isOperators = config["zonefile-sync"] < 0 && fileMark?.files.length === 1;
  const text = isOperators ? await readFile(config.file).catch(() => undefined) : undefined;
  if (text && fileMark && isUntouched(fileMark, config.file)) {
    const replacement = new Replacement(path, "export");
    await replacement.writeBytes(text);
    await replacement.install();
    return fileMark;
  }
  await exportZone(contents, path, host.background);
  return markOf(path, [versionDigest(contents)]);
}

export async function restore(
  host: Host,
  own: Journal,
  shared: SharedFiles,
  zones: Iterable<ManagedZone>,
  directory: string,
): Promise<void> {
  const backup = journalIn(directory, host);
  if (!existsSync(backup.path)) {
    throw new InputError({ cause: `${directory} holds no backup of a zone`, fix: "name one that zone-backup wrote" });
  }
  await forEachZone(zones, async (zone) => {
    const { name, config } = zone;
    const head = backup.head(name);
    if (head === undefined) return host.log.warning({ zone: name }, `not restored: it is not in ${directory}`);
    const contents = await backup.read(name, head);
    const usesFile = zone.source === host.files && (config["zonefile-load"] !== "none" || config["zonefile-sync"] >= 0);
    const replacement = usesFile && !shared.otherUserOf(zone) ? new Replacement(config.file, "export") : undefined;
    let outdated: FileMark | undefined;
    try {
      await replacement?.writeBytes(await readFile(textPath(directory, zone)));
      // What is stored of a zone that is out of service may be damaged, and would fail the commit.
      await zone.inTurn(async () => zone.contents ?? own.remove(name));
      await zone.commit({
        cause: "restore",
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
    host.log.info({ zone: name }, `restored, serial ${zone.contents?.serial}`);
  }).finally(() => backup.close({ serving: true }));
}
