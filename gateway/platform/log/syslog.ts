import { sendUnixDatagram } from "../unix-datagram.ts";
import { type LogEntry, SEVERITIES } from "./log.ts";
import type { LogTarget } from "./targets.ts";

/** RFC 5424 §6.2.1: the facility "daemon", and the code of "critical", from which our severities count up. */
const DAEMON_FACILITY = 3;
const CRITICAL_CODE = 2;
const MAX_WAITING_LINES = 20_000;
const RETRY_MS = 2;
const PATIENCE_AT_EXIT_MS = 500;

/** The daemon's socket holds only a few lines, so those of a burst wait here for their turn. */
export class Syslog implements LogTarget {
  readonly #socket: string;
  readonly #waiting: string[] = [];
  #lost = 0;

  constructor(socket = "/dev/log") {
    this.#socket = socket;
  }

  write(entry: LogEntry): void {
    if (this.#waiting.length >= MAX_WAITING_LINES) this.#lost++;
    else if (this.#waiting.push(lineOf(entry)) === 1 && !this.#send()) {
      process.on("exit", this.#sendBeforeExit);
      this.#retryLater();
    }
  }

  #retryLater(): void {
    setTimeout(() => (this.#send() ? process.off("exit", this.#sendBeforeExit) : this.#retryLater()), RETRY_MS).unref();
  }

  readonly #sendBeforeExit = (): void => {
    const end = performance.now() + PATIENCE_AT_EXIT_MS;
    while (!this.#send() && performance.now() < end);
  };

  /** False if the daemon is behind. With no daemon at all, the lines are dropped. */
  #send(): boolean {
    const stuckAt = this.#waiting.findIndex((line) => sendUnixDatagram(this.#socket, line) === "busy");
    this.#waiting.splice(0, stuckAt < 0 ? this.#waiting.length : stuckAt);
    if (this.#lost === 0 || stuckAt === 0) return stuckAt < 0;
    this.#waiting.push(
      lineOf({ severity: "warning", text: `${this.#lost} lines were not logged, as syslog was behind` }),
    );
    this.#lost = 0;
    return this.#send();
  }
}

function lineOf({ severity, text }: Pick<LogEntry, "severity" | "text">): string {
  const priority = 8 * DAEMON_FACILITY + CRITICAL_CODE + SEVERITIES.indexOf(severity);
  return `<${priority}>sheetbend[${process.pid}]: ${severity}: ${text}`;
}
