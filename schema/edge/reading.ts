/**
 * What a holder of the read token and the Worker say to each other. It gets the newest head, and any page whose id it
 * knows. So whatever `directory` leads to is public: nothing private may lie in those pages, or be named by them.
 */
import type { Head, VersionInfo } from "./head.ts";

export const READ_PATH = "/read/v1";

export const MAX_IDS_PER_READ = 64;

/** In the reply to a conditional request: whether this edge once served the version that the reader named. */
export const ANCESTRY_HEADER = "sheetbend-ancestry";
/** "unknown" is for a version older than those that the edge still keeps. */
export type Ancestry = "same" | "other" | "unknown";

/** A new database counts its versions from 1 again, so it takes the time too to name one. */
export type VersionStamp = Pick<VersionInfo, "version" | "time">;

export function entityTag({ version, time }: VersionStamp): string {
  return `"${version}-${time}"`;
}

/** Cloudflare weakens a tag when it compresses the reply, and RFC 9110 §13.1.2 compares weakly. */
export function stampOfTag(tag: string | undefined): VersionStamp | undefined {
  const [, version, time] = /^(?:W\/)?"(\d{1,15})-(\d{1,15})"$/.exec(tag ?? "") ?? [];
  return version === undefined ? undefined : { version: Number(version), time: Number(time) };
}

/** Field by field, so that a reader gets nothing by accident. The summary may name zones that are not public. */
export function publicHead({ format, version, time, publisher, settings, directory }: Head): Head {
  return { format, version, time, publisher, summary: `version ${version}`, settings, directory };
}
