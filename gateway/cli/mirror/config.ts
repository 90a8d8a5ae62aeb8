import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { InputError, isError } from "../../../engine/problem.ts";
import type { RawItem } from "../../../schema/config/raw-item.ts";
import { StorageLock } from "../../authority/store/lock.ts";
import { mirrorTarget } from "../../client/edge/target.ts";
import { storedItem } from "../../platform/config/database.ts";
import { configText } from "../../platform/config/export.ts";
import { resolveWritten } from "../../platform/config/load.ts";
import { replaceFile } from "../../platform/files/durable.ts";

const ID = "edge";
const HEADER = "# Written by `sheetbend mirror` at each start. To change it, copy it and run `sheetbend serve`.";

export interface MirrorOptions {
  readonly listen: readonly string[];
  readonly storage: string;
  readonly tokenFile?: string;
  readonly pollInterval?: string;
}

/** Checks the command's arguments, writes them as a config in the storage directory, and returns its path. */
export async function writeMirrorConfig(url: string, options: MirrorOptions): Promise<string> {
  const directory = resolve(options.storage);
  const written = { items: itemsOf(url, options, directory), directory };
  const { config, problems } = resolveWritten(written);
  if (config === undefined) {
    // The message names the flag in place of the option.
    const [{ file, cause, fix }] = problems.filter(isError);
    throw new InputError({ cause: `${file}: ${cause.replace(/^\w+\.[\w-]+: /, "")}`, fix });
  }
  for (const entry of config.provider.values()) mirrorTarget(entry);

  const path = join(directory, "mirror.conf");
  if (existsSync(path) && !readFileSync(path, "utf8").startsWith(HEADER)) {
    throw new InputError({ cause: `${path} was not written by this command`, fix: "move it, or run it with `serve`" });
  }
  // A mirror that is running here would read the new file at its next reload.
  const lock = new StorageLock(config.database["journal-db"]);
  lock.take();
  lock.release();
  const text = configText(written).replace(/^#.*/, HEADER);
  // A restart must not need room on the disk.
  if (!existsSync(path) || readFileSync(path, "utf8") !== text) await replaceFile(path, text);
  return path;
}

function itemsOf(url: string, { listen, tokenFile, pollInterval }: MirrorOptions, directory: string): RawItem[] {
  const from = (flag: string, section: string, option: string, ...values: string[]): RawItem => ({
    ...storedItem(section, section === "provider" ? ID : undefined, option, values),
    file: flag,
  });
  return [
    from("--listen", "server", "listen", ...listen),
    from("--storage", "server", "rundir", directory),
    from("--storage", "database", "storage", directory),
    from("URL", "provider", "id", ID),
    from("URL", "provider", "type", "edge"),
    from("URL", "provider", "url", url),
    ...(tokenFile === undefined ? [] : [from("--token-file", "provider", "token-file", resolve(tokenFile))]),
    ...(pollInterval === undefined ? [] : [from("--poll-interval", "provider", "poll-interval", pollInterval)]),
  ];
}
