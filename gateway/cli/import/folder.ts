// Which files of a folder `import zones` takes. It is run once and watched, so it takes more than a provider dares.

import { readdirSync } from "node:fs";
import { basename, resolve } from "node:path";
import type { Problem } from "../../../engine/problem.ts";
import { decodeText } from "../../../engine/zonefile/encoding.ts";
import { foreignFormat } from "../../../engine/zonefile/foreign-formats.ts";
import type { ZoneFile } from "../../authority/provider/zone-folder.ts";
import {
  candidateFiles,
  identifyFile,
  isLeftover,
  mentionsSoa,
  nameOfFile,
  oneFileEach,
  readEnds,
} from "../../authority/provider/zone-folder.ts";

/** `zone "NAME" { ... file "PATH"; }` in BIND's config. */
const BIND_ZONE = /\bzone\s+"([^"]+)"[\w\s]*\{(?:[^{}]|\{[^{}]*\})*?\bfile\s+"([^"]+)"/g;
const BIND_COMMENT = /\/\*.*?\*\/|(?:\/\/|#)[^\n]*/gs;
const NO_SOA = { cause: "it has no SOA record", fix: "if it is a zone, give it one" };
const NO_NAME = { cause: "nothing says which zone it is", fix: "if it is one, begin it with an $ORIGIN line" };

export interface Folder {
  readonly zones: ZoneFile[];
  /** Why each other file is not taken, by path. */
  readonly skipped: Map<string, Problem>;
  readonly errors: Problem[];
}

export async function listFolder(directory: string): Promise<Folder> {
  const ordinary = new Set(await candidateFiles(directory));
  const names = readdirSync(directory).sort();
  const declared = bindZoneNames(
    names.filter((name) => name.includes("named.conf")).map((name) => resolve(directory, name)),
  );
  const skipped = new Map<string, Problem>();
  const skip = (file: string, why: Pick<Problem, "cause" | "fix">, severity: Problem["severity"] = "warning"): void => {
    skipped.set(file, { severity, file, cause: `skipped, as ${why.cause}`, fix: why.fix });
  };
  const found: ZoneFile[] = [];
  const downloads: ZoneFile[] = [];
  for (const name of names) {
    const path = resolve(directory, name);
    if (!ordinary.has(name) && isLeftover(name.replace(/\s/g, ""))) {
      skip(
        path,
        { cause: "its name is that of a backup or a hidden file", fix: "rename it if it is wanted" },
        "notice",
      );
      continue;
    }
    const zone = identifyFile(path, declared.get(name));
    if (zone === undefined) skip(path, whyNoZone(path));
    else if (zone.doubt) skip(path, zone.doubt);
    else (ordinary.has(name) ? found : downloads).push(zone);
  }
  // A browser calls a second download "example.org (1).txt".
  const taken = new Map(found.map(({ name, path }) => [name, path]));
  for (const zone of downloads) {
    const first = taken.get(zone.name);
    if (first === undefined) found.push(zone);
    else
      skip(zone.path, { cause: `${basename(first)} holds ${zone.name} too`, fix: "remove the one that is not wanted" });
  }
  const rivalries: Problem[] = [];
  const zones = [...oneFileEach(found, rivalries).values()];
  return { zones, skipped, errors: rivalries.map((problem) => ({ ...problem, severity: "error" })) };
}

/** By file name. A file that serves several zones, as Debian's db.empty does, is left out. */
function bindZoneNames(configs: readonly string[]): Map<string, string> {
  const declarations = configs.flatMap((path) => {
    const text = decodeText(readEnds(path, Number.POSITIVE_INFINITY)?.head ?? Uint8Array.of());
    return [...text.replace(BIND_COMMENT, "").matchAll(BIND_ZONE)];
  });
  const byFile = Map.groupBy(declarations, ([, , file]) => basename(file));
  return new Map([...byFile].filter(([, all]) => all.length === 1).map(([file, [[, zone]]]) => [file, zone]));
}

function whyNoZone(path: string): Pick<Problem, "cause" | "fix"> {
  const head = readEnds(path)?.head;
  if (head === undefined) return { cause: "it is not a plain file", fix: "import a subfolder by its own name" };
  return foreignFormat(head, nameOfFile(basename(path)) ?? "ZONE", path) ?? (mentionsSoa(head) ? NO_NAME : NO_SOA);
}
