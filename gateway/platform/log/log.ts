import type { Writable } from "node:stream";
import { formatProblem, type Problem } from "../../../engine/problem.ts";
import type { Clock, Timer } from "../clock.ts";
import { Recent } from "../recent.ts";
import { writeLine } from "./standard-streams.ts";

/** The gravest first. */
export const SEVERITIES = ["critical", "error", "warning", "notice", "info", "debug"] as const;
export type Severity = (typeof SEVERITIES)[number];
type Category = "server" | "control" | "zone" | "quic";

/** What a line is about. The fields are always written in this order. */
export interface Subject {
  /** By default "zone" when there is a zone, and otherwise "server". */
  readonly category?: Category;
  readonly zone?: string;
  /** Such as "AXFR", "refresh" or "DNSSEC". */
  readonly op?: string;
  readonly dir?: "incoming" | "outgoing";
  /** As `address@port`. */
  readonly peer?: string;
  /** A TSIG key's name. */
  readonly key?: string;
}

export interface LogEntry {
  readonly time: number;
  readonly severity: Severity;
  readonly category: Category;
  /** One line, with no control characters. */
  readonly text: string;
}

export type LogSink = (entry: LogEntry) => void;

const THROTTLE_WINDOW_SECONDS = 10;
const THROTTLE_LINES = 100;
const THROTTLE_KINDS = 64;
const RECENT_LINES = 1000;

export class Log {
  sink: LogSink;
  /** Whatever the sink does with them. Debug lines are left out, since they would push out all others. */
  readonly recent = new Recent<LogEntry>(RECENT_LINES);
  readonly #clock: Clock;
  /** How many lines of each kind `throttled` has had in this window. */
  readonly #windowLines = new Map<string, number>();
  #window: Timer | undefined;

  constructor(clock: Clock, sink: LogSink = consoleSink) {
    this.#clock = clock;
    this.sink = sink;
  }

  error(subject: Subject, message: string): void {
    this.write("error", subject, message);
  }

  warning(subject: Subject, message: string): void {
    this.write("warning", subject, message);
  }

  notice(subject: Subject, message: string): void {
    this.write("notice", subject, message);
  }

  info(subject: Subject, message: string): void {
    this.write("info", subject, message);
  }

  problem(subject: Subject, problem: Problem): void {
    this.write(problem.severity, subject, formatProblem({ ...problem, severity: "error" }));
  }

  /**
   * For a line that anyone on the network can cause: a flood of them is counted instead of written. Lines of another
   * severity, operation or first word are another kind, which the flood does not silence.
   */
  throttled(severity: Severity, subject: Subject, message: string): void {
    if (this.#windowLines.size === 0) this.#window = this.#clock.after(THROTTLE_WINDOW_SECONDS, () => this.flush());
    const operation = `${severity} ${subject.op}`;
    const kind = this.#windowLines.size < THROTTLE_KINDS ? `${operation} ${/^[a-z]*/i.exec(message)}` : operation;
    const lines = (this.#windowLines.get(kind) ?? 0) + 1;
    this.#windowLines.set(kind, lines);
    if (lines <= THROTTLE_LINES) this.write(severity, subject, message);
  }

  write(severity: Severity, { category, zone, op, dir, peer, key }: Subject, message: string): void {
    const parts = [op, dir, peer && `remote ${peer}`, key && `key ${key}`, message].filter(Boolean);
    const text = `${zone === undefined ? "" : `[${zone}] `}${parts.join(", ")}`;
    const entry: LogEntry = {
      time: this.#clock.now(),
      severity,
      category: category ?? (zone ? "zone" : "server"),
      text: oneLine(text),
    };
    if (severity !== "debug") this.recent.add(entry);
    this.sink(entry);
  }

  /** Says now how many lines `throttled` has left out. */
  flush(): void {
    this.#window?.cancel();
    const dropped = this.#windowLines.values().reduce((sum, lines) => sum + Math.max(lines - THROTTLE_LINES, 0), 0);
    this.#windowLines.clear();
    if (dropped > 0) this.notice({}, `${dropped} more lines about bad requests were not logged`);
  }
}

/** Text from a file or a packet must not start a new line or drive a terminal. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, (character) => `\\${String(character.charCodeAt(0)).padStart(3, "0")}`);
}

/** For a command, which has a terminal in place of a log. */
export function printProblems(problems: readonly Problem[]): void {
  for (const problem of problems) console.error(oneLine(formatProblem(problem)));
}

/** A start may log thousands of lines in one second. */
let lastStamp = { second: Number.NaN, text: "" };

export function formatEntry({ time, severity, text }: LogEntry): string {
  const second = Math.floor(time);
  if (second !== lastStamp.second) lastStamp = { second, text: new Date(1000 * second).toISOString().slice(0, 19) };
  return `${lastStamp.text}Z ${severity}: ${text}\n`;
}

const MAX_UNREAD_BYTES = 4 * 1024 * 1024;
const linesDropped = new WeakMap<Writable, number>();

/** Node keeps all that a pipe's reader has not taken, so a reader that stalls would fill the memory. */
export function writeEntry(stream: Writable, entry: LogEntry): void {
  const dropped = linesDropped.get(stream) ?? 0;
  if (stream.writableLength >= MAX_UNREAD_BYTES) return void linesDropped.set(stream, dropped + 1);
  if (linesDropped.delete(stream)) {
    const text = `${dropped} lines were not logged, as the log's reader was behind`;
    writeLine(stream, formatEntry({ ...entry, severity: "warning", text }), false);
  }
  writeLine(stream, formatEntry(entry), entry.severity === "info");
}

/** Where lines go until a `log` section says otherwise. */
export function consoleSink(entry: LogEntry): void {
  if (entry.severity === "debug") return;
  const stream = entry.severity === "info" || entry.severity === "notice" ? process.stdout : process.stderr;
  writeEntry(stream, entry);
}
