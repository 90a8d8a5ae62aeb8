import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { scratchDirectory } from "../support/scratch.ts";
import type { Target } from "../support/transports.ts";
import { ON_CLIENT_CORE } from "./usage.ts";
import { MISSING_SHARE, type Workload } from "./workload.ts";

const [CHUNKS, QUESTIONS_PER_CHUNK] = [500, 1000];
/** So many may be unanswered that a stalled server does not slow the client down, which would hide the stall. */
const OPEN_LOOP = ["-q", "60000", "-b", "4096"];

interface Timings {
  /** Of each answered query, in rising order. */
  microseconds: Float64Array;
  lost: number;
  perSecond: number;
}

/** dnsperf, timing each query. It reads its questions from a pipe, so that it can run for just as long as some work. */
export class PacedLoad {
  readonly #chunks: string[];
  readonly #reportFile = join(scratchDirectory(), "report");

  constructor(workload: Workload) {
    const line = (index: number) => `${workload.question(index).text}\n`;
    this.#chunks = Array.from({ length: CHUNKS }, (_, chunk) =>
      Array.from({ length: QUESTIONS_PER_CHUNK }, (_, index) => line(chunk * QUESTIONS_PER_CHUNK + index)).join(""),
    );
  }

  /** Without a `rate`, it asks as fast as it is answered. Throws when the response codes are not the workload's. */
  async during(
    work: () => Promise<unknown>,
    { port }: Target,
    rate?: number,
    options: string[] = [],
  ): Promise<Timings> {
    const pace = rate === undefined ? [] : ["-Q", `${Math.round(rate)}`, ...OPEN_LOOP];
    const [command, ...args] = [...ON_CLIENT_CORE, "dnsperf", "-s", "127.0.0.1", "-p", `${port}`, "-t", "2", "-v"];
    const output = openSync(this.#reportFile, "w");
    const child = spawn(command, [...args, ...pace, ...options], { stdio: ["pipe", output, output] });
    closeSync(output);
    const chunks = this.#chunks;
    let isDone = false;
    function* questions(): Generator<string> {
      for (let index = 0; !isDone; index++) yield chunks[index % CHUNKS];
    }
    await Promise.all([
      pipeline(Readable.from(questions(), { objectMode: false }), child.stdin),
      once(child, "close"),
      work().finally(() => {
        isDone = true;
      }),
    ]);
    return timingsIn(readFileSync(this.#reportFile, "latin1"));
  }
}

function timingsIn(report: string): Timings {
  const summary = report.slice(report.lastIndexOf("\nStatistics:"));
  const [completed, lost, perSecond, missing] = ["completed:", "lost:", "per second:", "NXDOMAIN"].map((label) =>
    Number(summary.match(new RegExp(`${label}\\s+(\\d+)`))?.[1]),
  );
  const replies = report.matchAll(/^> (?:NOERROR|NXDOMAIN) .* ([\d.]+)$/gm);
  const microseconds = Float64Array.from(replies, ([, seconds]) => 1e6 * Number(seconds)).sort();
  const isRight = microseconds.length === completed && Math.abs(missing / completed - MISSING_SHARE) < 0.01;
  if (!isRight) throw new Error(`wrong replies:\n${report.slice(-1500)}`);
  return { microseconds, lost, perSecond };
}
