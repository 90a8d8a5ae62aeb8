import { closeSync, fstatSync, openSync, readSync, statSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { basename } from "node:path";
import { canonicalText, parseName } from "../../../engine/name.ts";
import { InputError, type Problem } from "../../../engine/problem.ts";
import { decodeText } from "../../../engine/zonefile/encoding.ts";
import { findOrigin } from "../../../engine/zonefile/reader.ts";
import { errorCode, systemProblem } from "../../platform/system-error.ts";

// Which files of a folder are zones, and what those zones are called.

/** A zone's SOA or $ORIGIN is looked for in this much of its file. */
const HEAD_BYTES = 64 * 1024;
/** What editors, patch, package managers, downloads and other name servers leave beside a zone file. */
const LEFTOVER =
  /^[.#]|[~#]$|\.(bak\d*|backup|old|orig|rej|sw[a-p]|te?mp|part|partial|filepart|crdownload|disabled|jnl|jbk|signed|key|private|rpm(new|save|orig)|dpkg-\w+|ucf-\w+)$|\s/i;
/** These are top-level domains too, so such a file counts if its text gives the zone that very name. */
const PERHAPS_LEFTOVER = /\.(new|save|inc)$/i;
const AFFIX = /\.(zone|db|dns|txt|hosts)$|^db\./i;
/** Notepad and browsers add this to a name that has an affix already. */
const ADDED_SUFFIX = /(?<=\..+\.(zone|db|dns|hosts)|^db\..+\..+)\.txt$/i;

export interface ZoneFile {
  readonly path: string;
  readonly name: string;
  readonly hasSoa: boolean;
  /** It does not end with a line break, as a file that is cut off nearly never does. */
  readonly ragged: boolean;
}

export async function candidateFiles(folder: string): Promise<string[]> {
  try {
    return (await readdir(folder)).filter((file) => !LEFTOVER.test(file)).sort();
  } catch (error) {
    throw systemProblem(`cannot read the folder ${folder}`, error);
  }
}

/** Undefined for a file that is no zone, such as a README or a piece that a zone includes. */
export function identifyFile(path: string): ZoneFile | undefined {
  const ends = readEnds(path);
  if (ends === undefined) return undefined;
  const file = basename(path);
  const stated = findOrigin(ends.head);
  const fromFile = nameOfFile(file);
  const name = stated ? canonicalText(stated) : fromFile;
  if (name === undefined) return undefined;
  if (PERHAPS_LEFTOVER.test(file) && !(stated && name === fromFile)) return undefined;
  const hasSoa = /^[^;\n]*?(?:^|\s)(?:SOA|\$INCLUDE)\s/im.test(decodeText(ends.head));
  // A file that is named as a zone and has no SOA is a fault worth reporting.
  const isZone = hasSoa ? stated !== undefined || file.includes(".") : /\.zone$/i.test(file) && ends.head.length > 0;
  return isZone ? { path, name, hasSoa, ragged: ends.ragged } : undefined;
}

/** The zone's name, as far as a file's name tells it. */
export function withoutAffixes(file: string): string {
  return file.replace(ADDED_SUFFIX, "").replace(AFFIX, "");
}

function nameOfFile(file: string): string | undefined {
  try {
    return canonicalText(parseName(withoutAffixes(file)));
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

function readEnds(path: string): { head: Uint8Array; ragged: boolean } | undefined {
  try {
    // Opening a pipe would wait for ever.
    if (!statSync(path).isFile()) return undefined;
    const descriptor = openSync(path, "r");
    try {
      const { size } = fstatSync(descriptor);
      const read = (length: number, at: number): Buffer => {
        const bytes = Buffer.alloc(length);
        return bytes.subarray(0, readSync(descriptor, bytes, 0, length, at));
      };
      // Two bytes, for the sake of UTF-16.
      const tail = read(2, Math.max(size - 2, 0));
      return { head: read(Math.min(size, HEAD_BYTES), 0), ragged: !tail.includes("\n") && !tail.includes("\r") };
    } finally {
      closeSync(descriptor);
    }
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw systemProblem(`cannot read ${path}`, error);
  }
}

/** One file for each zone: of several, the one that is named after the zone, or else the first. */
export function oneFileEach<File extends ZoneFile>(files: Iterable<File>, problems: Problem[]): Map<string, File> {
  const chosen = new Map<string, File>();
  for (const [name, rivals] of Map.groupBy(files, (file) => file.name)) {
    const winner = (rivals.length > 1 && rivals.find(({ path }) => nameOfFile(basename(path)) === name)) || rivals[0];
    chosen.set(name, winner);
    for (const { path } of rivals.filter((file) => file !== winner)) {
      const cause = `${winner.path} and ${path} both hold ${name}, and the first is used`;
      problems.push({ severity: "warning", cause, fix: "remove one" });
    }
  }
  return chosen;
}
