import { readFileSync, realpathSync, type Stats, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Finding } from "../../engine/checks/finding.ts";
import { checkZone } from "../../engine/checks/mandatory.ts";
import { Arena } from "../../engine/image/arena.ts";
import { ZoneBuilder } from "../../engine/image/builder.ts";
import type { MixedTtl } from "../../engine/image/image-writer.ts";
import type { Zone } from "../../engine/image/zone.ts";
import { formatName, isAtOrBelow, type Name } from "../../engine/name.ts";
import { InputError, isError, type Problem } from "../../engine/problem.ts";
import { Type } from "../../engine/protocol.ts";
import type { RecordSink } from "../../engine/record.ts";
import { typeName } from "../../engine/records/types.ts";
import { locateRecords, ReadAborted, type ReadOptions, readZoneFile } from "../../engine/zonefile/reader.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";
import { statsOf } from "../platform/files/read.ts";
import { systemProblem } from "../platform/system-error.ts";
import { hashPage } from "./page-hash.ts";
import { type ExtraChecks, extraFindings } from "./zone-file-checks.ts";

const MAX_FINDINGS = 100;
const MAX_DOUBTS = 1000;
/** Opening a file takes about as long as compiling this much text. */
const FILE_COST_BYTES = 1024;

export interface CompileOptions {
  /** "soft" makes warnings of the mandatory checks, but for those about the SOA. */
  readonly semanticChecks?: boolean | "soft";
  readonly extraChecks?: ExtraChecks;
  /** With more text than this, included and generated text too, compiling gives up with `ReadAborted`. */
  readonly maxBytes?: number;
  /** See `Arena.packed`. */
  readonly packed?: boolean;
  readonly defaultTtl?: number;
  readonly skippedTypes?: readonly number[];
  /** In place of the file's contents. */
  readonly text?: Uint8Array;
}

/** How a zone's file is checked under this config. */
export function checksOf(config: ZoneConfig, now: number): CompileOptions {
  const semanticChecks = config["semantic-checks"];
  // The commit sees to signatures that the server makes or validates.
  const dnssec = config["dnssec-signing"] || config["dnssec-validation"] ? "off" : "warn";
  return {
    defaultTtl: config["default-ttl"],
    skippedTypes: config["zonefile-skip"],
    semanticChecks,
    extraChecks: semanticChecks === true ? { now, dnssec, zonemd: "off" } : undefined,
  };
}

export interface CompiledZoneFile {
  /** Undefined when a problem is an error. */
  readonly zone: Zone | undefined;
  readonly problems: Problem[];
  /** The file and those it includes, found or not. */
  readonly files: string[];
  /** For each of `files`, its `fileStamp` from just before it was read. */
  readonly stamps: string[];
}

/** Differs once the file has been written, replaced or removed. */
export function fileStamp(path: string): string {
  return stampOf(statsOf(path));
}

export function stampOf(stats: Stats | undefined): string {
  return stats ? [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join(" ") : "missing";
}

export function readZoneText(path: string, stats?: Stats): Uint8Array {
  try {
    // A device or a pipe might never end.
    if ((stats ?? statSync(path)).isFile()) return readFileSync(path);
  } catch (error) {
    throw systemProblem(`cannot read ${path}`, error);
  }
  throw new InputError({ cause: `${path} is not a plain file`, fix: "name a zone file" });
}

export function compileZoneFile(
  path: string,
  origin: Name,
  {
    semanticChecks,
    extraChecks,
    maxBytes = Number.POSITIVE_INFINITY,
    packed,
    skippedTypes = [],
    text,
    defaultTtl,
  }: CompileOptions = {},
): CompiledZoneFile {
  const stamps = new Map<string, string>();
  let textBytes = 0;
  const count = (bytes: number): void => {
    textBytes += bytes;
    if (textBytes > maxBytes) throw new ReadAborted();
  };
  const read = (file: string): Uint8Array => {
    const found = statsOf(file);
    count(FILE_COST_BYTES + (found?.size ?? 0));
    if (!stamps.has(file)) stamps.set(file, stampOf(found));
    return readZoneText(file, found);
  };
  const include: ReadOptions["include"] = (included, from) => {
    const file = resolve(dirname(from), included);
    return { bytes: read(file), file: realpathSync(file) };
  };
  const doubts: { name: Name; warning: Problem }[] = [];
  const warnUnless: ReadOptions["warnUnless"] = (name, warning) => {
    if (doubts.length < MAX_DOUBTS) doubts.push({ name: name.slice(), warning: warning() });
  };
  const options: ReadOptions = { origin, file: path, include, defaultTtl, beforeGenerating: count };
  const problems: Problem[] = [];
  let zone: Zone | undefined;
  try {
    const bytes = text ?? read(path);
    // Records seldom take much more than their text, and memory that is not touched costs nothing.
    const builder = new ZoneBuilder(origin, Math.ceil(1.25 * bytes.length));
    const sink = skippedTypes.length > 0 ? without(skippedTypes, builder) : builder;
    problems.push(...readZoneFile(bytes, { ...options, warnUnless }, sink));
    zone = builder.finish(hashPage, packed ? Arena.packed : Arena.shared);
    const { names } = zone;
    const lacking = doubts.filter(({ name }) => isAtOrBelow(name, origin) && names.get(name) === undefined);
    problems.push(...lacking.slice(0, MAX_FINDINGS).map(({ warning }) => warning));
    const faults = checkZone(zone)
      .take(MAX_FINDINGS)
      .map((finding) => ({ ...finding, severity: severityOf(finding, semanticChecks) }));
    const extra = extraChecks ? extraFindings(zone, extraChecks, MAX_FINDINGS) : [];
    const findings = [...faults, ...extra, ...builder.mixedTtls.slice(0, MAX_FINDINGS).map(mixedTtlWarning)];
    const places = locateRecords(bytes, options, findings);
    problems.push(
      ...findings.map(({ severity, cause, fix }, i) => ({ severity, cause, fix, file: path, ...places[i] })),
    );
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    // After a syntax error, a missing SOA is most likely that same error.
    const file = error.cause.includes(path) ? undefined : path;
    if (!problems.some(isError)) problems.push({ severity: "error", cause: error.cause, fix: error.fix, file });
  }
  return {
    zone: problems.some(isError) ? undefined : zone,
    problems,
    files: [...stamps.keys()],
    stamps: [...stamps.values()],
  };
}

function without(types: readonly number[], sink: RecordSink): RecordSink {
  return { addFrom: (owner, type, ...rest) => (types.includes(type) ? undefined : sink.addFrom(owner, type, ...rest)) };
}

export function severityOf({ type }: Finding, semanticChecks: CompileOptions["semanticChecks"]): Problem["severity"] {
  return semanticChecks === "soft" && type !== Type.SOA ? "warning" : "error";
}

function mixedTtlWarning({ owner, type, ttl }: MixedTtl): Finding & Pick<Problem, "severity"> {
  const cause = `the ${typeName(type)} records of ${formatName(owner)} have different TTLs, so all get the last, ${ttl}`;
  return { severity: "warning", owner, type, cause, fix: "give them one TTL" };
}
