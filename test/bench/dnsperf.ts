import { join } from "node:path";
import type { NameServer } from "../support/name-server.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import type { Target } from "../support/transports.ts";
import { alternate, type Rounds, type Settings } from "./comparison.ts";
import { ON_CLIENT_CORE, perCpuSecond } from "./usage.ts";
import { MISSING_SHARE, type Workload } from "./workload.ts";

type Loaded = Target & Pick<NameServer, "pid" | "ask" | "waitForZone">;

const QUESTIONS = 1_000_000;
const MAX_LOST_SHARE = 0.001;

function writeQuestions(workload: Workload): string {
  const lines = Array.from({ length: QUESTIONS }, (_, index) => `${workload.question(index).text}\n`);
  return join(scratchDirectory({ questions: lines.join("") }), "questions");
}

/** Loads a server from the client's core. Throws when queries are lost or the response codes are not the workload's. */
async function dnsperf(
  { host = "127.0.0.1", port }: Target,
  questionFile: string,
  seconds: number,
  options: string[] = [],
) {
  const target = ["-s", host, "-p", `${port}`, "-d", questionFile];
  const report = await outputOf([...ON_CLIENT_CORE, "dnsperf", ...target, "-l", `${seconds}`, "-t", "2", ...options]);
  const [completed, lost, found, missing] = ["Queries completed:", "Queries lost:", "NOERROR", "NXDOMAIN"].map(
    (label) => Number(report.match(new RegExp(`${label}\\s+(\\d+)`))?.[1]),
  );
  const isRight = found + missing === completed && Math.abs(missing / completed - MISSING_SHARE) < 0.01;
  if (!isRight || lost > completed * MAX_LOST_SHARE) throw new Error(`wrong or lost replies:\n${report.slice(-1500)}`);
  return { completed, lost, report };
}

/** dnsperf saturates before any server does, so the figure that tells them apart is CPU time, not the rate. */
export async function queriesPerCpuSecond(
  servers: Record<string, Loaded>,
  workload: Workload,
  { rounds, seconds }: Settings,
  { tcp = false, signed = false } = {},
): Promise<Rounds<number>> {
  const questionFile = writeQuestions(workload);
  const options = ["-m", tcp ? "tcp" : "udp", ...(signed ? ["-D"] : [])];
  const load = async (server: Loaded) => (await dnsperf(server, questionFile, seconds, options)).completed;
  for (const server of Object.values(servers)) {
    await server.waitForZone(workload.origin);
    // Unmeasured, to fill caches and let the compiler settle.
    await load(server);
    await workload.check((question) => server.ask(question, { tcp, dnssec: signed }), { signed });
  }
  return alternate(servers, rounds, (server) => perCpuSecond(server.pid, () => load(server)));
}
