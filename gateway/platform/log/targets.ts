import { closeSync, fchownSync, openSync, writeSync } from "node:fs";
import type { Account } from "../user.ts";
import { formatEntry, type LogEntry, writeEntry } from "./log.ts";

/** A place that lines go to. Writing never throws: a full disk must not stop DNS. */
export interface LogTarget {
  write(entry: LogEntry): void;
  giveTo?(account: Account): void;
  close?(): void;
}

export function streamTarget(stream: NodeJS.WriteStream): LogTarget {
  return { write: (entry) => writeEntry(stream, entry) };
}

export function fileTarget(path: string): LogTarget {
  const fd = openSync(path, "a", 0o640);
  return {
    write(entry) {
      try {
        writeSync(fd, formatEntry(entry));
      } catch {
        // There is nowhere to say so.
      }
    },
    giveTo: ({ uid, gid }) => fchownSync(fd, uid, gid),
    close: () => closeSync(fd),
  };
}
