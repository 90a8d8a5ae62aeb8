import { type ChildProcess, spawn } from "node:child_process";
import { delimiter } from "node:path";
import { atEnd } from "./cleanup.ts";
import { waitUntil } from "./wait.ts";

export interface ProgramOptions {
  cwd?: string;
  /** Added to this process's environment; `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  /** Sent to standard input. */
  input?: string | Uint8Array;
}

export interface Outcome {
  code: number | null;
  signal: string | null;
  stdout: string;
  stderr: string;
}

// Debian keeps its servers outside an ordinary user's PATH.
const PATH = [process.env.PATH, "/usr/sbin"].join(delimiter);
const GRACE_MS = 15_000;

/** A child process and all that it printed. It is ended with the test file, if not before. */
export class Program {
  /** Standard output and error together, over all starts. Its length marks a moment for `waitForLog`. */
  log = "";
  running = false;
  exited: Promise<Outcome>;
  #child: ChildProcess;
  readonly #commandLine: string[];
  readonly #options: ProgramOptions;

  constructor(commandLine: string[], options: ProgramOptions = {}) {
    this.#commandLine = commandLine;
    this.#options = options;
    atEnd(() => this.stop());
  }

  get pid(): number {
    return this.#child.pid;
  }

  spawn(): this {
    const [command, ...args] = this.#commandLine;
    const { cwd, env, input } = this.#options;
    const child = spawn(command, args, { cwd, env: { ...process.env, PATH, NO_COLOR: "1", ...env } });
    const printed = { stdout: "", stderr: "" };
    const print = (stream: string, text: string) => {
      printed[stream] += text;
      this.log += text;
    };
    child.stdout.setEncoding("utf8").on("data", (text) => print("stdout", text));
    child.stderr.setEncoding("utf8").on("data", (text) => print("stderr", text));
    child.on("error", (error) => print("stderr", `cannot run ${command}: ${error.message}\n`));
    // A program may end without reading its input.
    child.stdin.on("error", () => {}).end(input);
    this.#child = child;
    this.running = true;
    this.exited = new Promise((resolve) => {
      child.on("close", (code, signal) => {
        this.running = false;
        resolve({ code, signal, ...printed });
      });
    });
    return this;
  }

  /** The first matching line past offset `since` of the log. Fails at once if the program ends without one. */
  waitForLog(pattern: string | RegExp, since = 0, timeout?: number): Promise<string> {
    const matches = (line: string) => (typeof pattern === "string" ? line.includes(pattern) : pattern.test(line));
    const failure = () => `${this.#commandLine.join(" ")} did not log ${pattern}:\n${this.log.slice(-4000)}`;
    let unread = since;
    const find = () => {
      const end = this.running ? this.log.lastIndexOf("\n") + 1 : this.log.length;
      const line = this.log.slice(unread, end).split("\n").find(matches);
      unread = Math.max(unread, end);
      if (line === undefined && !this.running) throw new Error(failure());
      return line;
    };
    return waitUntil(find, failure, timeout);
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<Outcome> {
    if (!this.running) return this.exited;
    this.signal(signal);
    const lastResort = setTimeout(() => this.signal("SIGKILL"), GRACE_MS);
    return this.exited.finally(() => clearTimeout(lastResort));
  }
}

/** Runs a program to its end, whatever its exit code. */
export function run(commandLine: string[], options?: ProgramOptions): Promise<Outcome> {
  return new Program(commandLine, options).spawn().exited;
}

/** The standard output of a program that must succeed. */
export async function outputOf(commandLine: string[], options?: ProgramOptions): Promise<string> {
  const { code, signal, stdout, stderr } = await run(commandLine, options);
  if (code !== 0) throw new Error(`${commandLine.join(" ")} ended with ${signal ?? code}:\n${stdout}${stderr}`);
  return stdout;
}
