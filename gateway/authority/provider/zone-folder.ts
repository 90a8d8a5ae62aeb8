import { closeSync, fstatSync, openSync, readSync, statSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { basename } from "node:path";
import { canonicalText, parseName } from "../../../engine/name.ts";
import { type Problem, unlessInvalid } from "../../../engine/problem.ts";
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

/** What a browser adds to a second download, and what DNS hosts add to a zone's name. No top-level domain has a "_". */
const DOWNLOAD_SUFFIX = /( \(\d+\)| - Copy| copy( \d+)?)(?=\.\w+$|$)/;
const EXPORT_SUFFIX = /(?<=\.[a-z]{2,})(_[\w-]+|-(zone|dns|export|records|\d{4})[\w-]*)(?=\.txt$)/i;

export interface ZoneFile {
  readonly path: string;
  readonly name: string;
  readonly hasSoa: boolean;
  /** It does not end with a line break, as a file that is cut off nearly never does. */
  readonly ragged: boolean;
  /** Why `name` is unlikely to be the one that was meant. */
  readonly doubt?: Pick<Problem, "cause" | "fix">;
}

export function isLeftover(file: string): boolean {
  return LEFTOVER.test(file);
}

export async function candidateFiles(folder: string): Promise<string[]> {
  try {
    return (await readdir(folder)).filter((file) => !isLeftover(file)).sort();
  } catch (error) {
    throw systemProblem(`cannot read the folder ${folder}`, error);
  }
}

/** Undefined for a file that is no zone, such as a README or a piece that a zone includes. */
export function identifyFile(path: string, declared?: string): ZoneFile | undefined {
  const ends = readEnds(path);
  if (ends === undefined) return undefined;
  const file = basename(path);
  const stated = findOrigin(ends.head) ?? (declared === undefined ? undefined : parseName(declared));
  const fromFile = nameOfFile(file);
  const name = stated ? canonicalText(stated) : fromFile;
  if (name === undefined) return undefined;
  if (PERHAPS_LEFTOVER.test(file) && !(stated && name === fromFile)) return undefined;
  const hasSoa = mentionsSoa(ends.head);
  // A file that is named as a zone and has no SOA is a fault worth reporting.
  const isZone = hasSoa ? stated !== undefined || file.includes(".") : /\.zone$/i.test(file) && ends.head.length > 0;
  return isZone ? { path, name, hasSoa, ragged: ends.ragged, doubt: stated ? undefined : doubtOf(name) } : undefined;
}

export function mentionsSoa(head: Uint8Array): boolean {
  return /^[^;\n]*?(?:^|\s)(?:SOA|\$INCLUDE)\s/im.test(decodeText(head));
}

/** People write the numbers of a reverse zone's file in either order. */
export function doubtOf(name: string): ZoneFile["doubt"] {
  const numbers = /^((?:\d+\.)+)(?:rev\.)?$/.exec(name)?.[1].split(".").slice(0, -1);
  if (numbers === undefined) return undefined;
  const [reversed, asWritten] = [numbers.toReversed(), numbers].map((labels) => `${labels.join(".")}.in-addr.arpa.`);
  return {
    cause: `only the file's name says which zone it is, and ${name} is unlikely`,
    fix: `begin it with "$ORIGIN ${reversed}" or "$ORIGIN ${asWritten}", whichever is meant`,
  };
}

/** The zone's name, as far as a file's name tells it. */
export function withoutAffixes(file: string): string {
  const name = [DOWNLOAD_SUFFIX, EXPORT_SUFFIX, ADDED_SUFFIX, AFFIX].reduce(
    (rest, affix) => rest.replace(affix, ""),
    file,
  );
  return /^\d{1,3}$/.test(name) && Number(name) < 256 ? `${name}.in-addr.arpa` : name;
}

export function nameOfFile(file: string): string | undefined {
  return unlessInvalid(() => canonicalText(parseName(withoutAffixes(file))));
}

export function readEnds(path: string, headBytes = HEAD_BYTES): { head: Uint8Array; ragged: boolean } | undefined {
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
      return { head: read(Math.min(size, headBytes), 0), ragged: !tail.includes("\n") && !tail.includes("\r") };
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
    if (winner.doubt) problems.push({ severity: "warning", file: winner.path, ...winner.doubt });
    for (const { path } of rivals.filter((file) => file !== winner)) {
      const cause = `${winner.path} and ${path} both hold ${name}, and the first is used`;
      problems.push({ severity: "warning", cause, fix: "remove one" });
    }
  }
  return chosen;
}
