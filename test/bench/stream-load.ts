import { join } from "node:path";
import { Rcode } from "../../engine/protocol.ts";
import { encodeQuery } from "../support/dns-client.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { framed } from "../support/transports.ts";
import { alternate, type Rounds, type Settings } from "./comparison.ts";
import { ON_CLIENT_CORE, perCpuSecond } from "./usage.ts";
import { MISSING_SHARE, type Workload } from "./workload.ts";

const QUESTIONS = 100_000;
/** Those that connect for each query are no more than Knot's backlog holds. */
const CONNECTIONS = { tcp: 100, tls: 100, reconnect: 8 };

/** One of a server's listeners. */
export interface Door {
  readonly pid: number;
  readonly port: number;
}

/** Queries per CPU second, with one in flight on each connection. Throws unless the rcodes are the workload's. */
export async function oneAtATime(
  mode: keyof typeof CONNECTIONS,
  doors: Record<string, Door>,
  workload: Workload,
  { rounds, seconds }: Settings,
): Promise<Rounds<number>> {
  const queries = Array.from({ length: QUESTIONS }, (_, index) => framed(encodeQuery(workload.question(index).text)));
  const file = join(scratchDirectory({ queries: Buffer.concat(queries) }), "queries");
  const client = [...ON_CLIENT_CORE, process.execPath, join(import.meta.dirname, "stream-client.ts"), mode];
  const load = async ({ port }: Door) => {
    const report = await outputOf([...client, `${port}`, `${CONNECTIONS[mode]}`, `${seconds}`, file]);
    const { [Rcode.NOERROR]: found, [Rcode.NXDOMAIN]: missing, ...others } = JSON.parse(report);
    const isRight = Object.keys(others).length === 0 && Math.abs(missing / (found + missing) - MISSING_SHARE) < 0.01;
    if (!isRight) throw new Error(`wrong replies, by rcode: ${report}`);
    return found + missing;
  };
  // Unmeasured, to fill caches and let the compiler settle.
  for (const door of Object.values(doors)) await load(door);
  return alternate(doors, rounds, (door) => perCpuSecond(door.pid, () => load(door)));
}
