import { once } from "node:events";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { ask, decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { freePort } from "../../support/ports.ts";
import { Program } from "../../support/program.ts";
import { startDev } from "../../support/sheetbend.ts";
import { alternate, type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { ON_SERVER_CORE, perCpuSecond } from "../usage.ts";
import { checkReply, type Question, Workload } from "../workload.ts";

const CONNECTIONS = 16;
// Enough to touch every page of the zone, and for the compiler to settle.
const WARMING_REQUESTS = 10_000;

interface Contender {
  pid: number;
  url: string;
  /** What a question should get. */
  expected(question: Question): Question;
}

async function post(url: string, agent: Agent, query: Buffer): Promise<Buffer> {
  const headers = { "content-type": "application/dns-message" };
  const [response] = await once(request(url, { method: "POST", agent, headers }).end(query), "response");
  if (response.statusCode !== 200) throw new Error(`${url} replied ${response.statusCode}`);
  return buffer(response);
}

/** dnsperf speaks DoH only over HTTP/2, which local workerd does not, so the load comes from this process. */
async function load(
  server: Contender,
  nextQuestion: () => Question,
  isDone: (count: number) => boolean,
): Promise<number> {
  const agent = new Agent({ keepAlive: true });
  let count = 0;
  async function keepAsking(): Promise<void> {
    for (; !isDone(count); count++) {
      const question = nextQuestion();
      const reply = await post(server.url, agent, encodeQuery(question.text, { id: 0 }));
      checkReply(server.expected(question), decodeReply(reply));
    }
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, keepAsking)).finally(() => agent.destroy());
  return count;
}

async function startFixedReply(question: Question, reply: Buffer): Promise<Contender> {
  const port = await freePort();
  const script = join(import.meta.dirname, "../fixed-reply-worker.ts");
  const worker = new Program([...ON_SERVER_CORE, process.execPath, script, `${port}`, reply.toString("hex")]).spawn();
  await worker.waitForLog("server started");
  return { pid: worker.pid, url: `http://127.0.0.1:${port}/dns-query`, expected: () => question };
}

export async function measure({ rounds, seconds, scale }: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * scale);
  const ours = await startDev({ zones: { [workload.origin]: workload.zoneText() }, wrapper: ON_SERVER_CORE });
  const typical = workload.question(1);
  const servers: Record<string, Contender> = {
    [US]: { pid: ours.pid, url: ours.dohUrl, expected: (question) => question },
    "Fixed reply": await startFixedReply(typical, (await ask(ours.dohUrl, typical.text)).bytes),
  };
  let asked = 0;
  const nextQuestion = () => workload.question(asked++);
  for (const server of Object.values(servers))
    await load(server, nextQuestion, (count) => count >= WARMING_REQUESTS * scale);

  function requestsPerCpuSecond(server: Contender): Promise<number> {
    const end = performance.now() + seconds * 1000;
    return perCpuSecond(server.pid, () => load(server, nextQuestion, () => performance.now() >= end));
  }
  return [
    {
      title: `DoH at the edge, warm, in local workerd, ${formatCount(workload.records)} records`,
      unit: "requests per CPU second",
      rounds: await alternate(servers, rounds, requestsPerCpuSecond),
      targets: { "Fixed reply": { atLeast: 0.95 } },
    },
  ];
}
