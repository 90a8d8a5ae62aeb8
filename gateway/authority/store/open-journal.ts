import { existsSync, renameSync, statSync } from "node:fs";
import type { Config } from "../../../schema/config/config.ts";
import type { Context } from "../../platform/context.ts";
import { DamagedData } from "../../platform/system-error.ts";
import { Journal } from "./journal.ts";

/** Looking through a larger journal would slow the start, so its faults are found as its zones are read. */
const CHECKED_BYTES = 64 * 1024 * 1024;

/** The configured journal, tried out. One that is unreadable is set aside, unless it may be all that a zone has. */
export async function openJournal({ config, background, log, clock }: Context): Promise<Journal> {
  const { "journal-db": directory, "journal-db-mode": mode } = config.database;
  const open = (): Journal => new Journal(directory, background, { durable: mode === "robust" });
  const journal = open();
  try {
    if (existsSync(journal.path) && statSync(journal.path).size <= CHECKED_BYTES && filesHoldEverything(config))
      journal.check();
    journal.zones();
    return journal;
  } catch (error) {
    await journal.close();
    if (!(error instanceof DamagedData) || !filesHoldEverything(config)) throw error;
    const aside = `${journal.path}.damaged-${Math.floor(clock.now())}`;
    for (const part of ["-wal", "-shm", ""]) {
      if (existsSync(journal.path + part)) renameSync(journal.path + part, aside + part);
    }
    log.error({}, `${error.cause}; it is kept as ${aside}, and the zones start from their files`);
    return open();
  }
}

function filesHoldEverything({ zone, template }: Config): boolean {
  // A file that zones share is never written.
  if (new Set(zone.values().map(({ file }) => file)).size < zone.size) return false;
  return [...zone.values(), ...template.values()].every(
    (settings) =>
      settings.master.length > 0 || (settings["zonefile-sync"] === 0 && settings["zonefile-load"] !== "none"),
  );
}
