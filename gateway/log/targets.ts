import { closeSync, fchownSync, openSync, writeSync } from "node:fs";
import { sendUnixDatagram } from "../daemon/unix-datagram.ts";
import type { Account } from "../daemon/user.ts";
import { formatEntry, type LogEntry, SEVERITIES, writeEntry } from "./log.ts";

/** A place that lines go to. Writing never throws: a full disk must not stop DNS. */
export interface LogTarget {
  write(entry: LogEntry): void;
  giveTo?(account: Account): void;
  close?(): void;
}

/** RFC 5424 §6.2.1: the facility "daemon", and the code of "critical", from which our severities count up. */
const DAEMON_FACILITY = 3;
const CRITICAL_CODE = 2;

export function syslogTarget(socket = "/dev/log"): LogTarget {
  return {
    write({ severity, text }) {
      const priority = 8 * DAEMON_FACILITY + CRITICAL_CODE + SEVERITIES.indexOf(severity);
      sendUnixDatagram(socket, `<${priority}>sheetbend[${process.pid}]: ${severity}: ${text}`);
    },
  };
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
