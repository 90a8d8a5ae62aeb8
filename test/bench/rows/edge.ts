import { once } from "node:events";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { atEnd, cleanUp } from "../../support/cleanup.ts";
import { ask, decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { freePort } from "../../support/ports.ts";
import { Program } from "../../support/program.ts";
import { startDev } from "../../support/sheetbend.ts";
import { alternate, type Comparison, formatCount, type Rounds, type Settings, US } from "../comparison.ts";
import { childNamed, cpuSeconds, ON_SERVER_CORE } from "../usage.ts";
import { checkReply, type Question, Workload } from "../workload.ts";

const FIXED = "Fixed reply";
const CONNECTIONS = 16;
// Enough to touch every page of the zone, and for the compiler to settle.
const WARMING_REQUESTS = 40_000;
/** The machine's speed drifts within a second by more than the two differ, so a round has many short turns. */
const TURN_SECONDS = 0.1;

interface Contender {
  /** Of workerd alone. */
  pid: number;
  url: string;
  agent: Agent;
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
  let count = 0;
  async function keepAsking(): Promise<void> {
    for (; !isDone(count); count++) {
      const question = nextQuestion();
      const reply = await post(server.url, server.agent, encodeQuery(question.text, { id: 0 }));
      checkReply(server.expected(question), decodeReply(reply));
    }
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, keepAsking));
  return count;
}

function contender(pid: number, url: string, expected: Contender["expected"]): Contender {
  const agent = new Agent({ keepAlive: true });
  atEnd(() => agent.destroy());
  return { pid: childNamed("workerd", pid), url, agent, expected };
}

async function startFixedReply(question: Question, reply: Buffer): Promise<Contender> {
  const port = await freePort();
  const script = join(import.meta.dirname, "../fixed-reply-worker.ts");
  const worker = new Program([...ON_SERVER_CORE, process.execPath, script, `${port}`, reply.toString("hex")]).spawn();
  await worker.waitForLog("server started");
  return contender(worker.pid, `http://127.0.0.1:${port}/dns-query`, () => question);
}

/** With new processes, because how a heap happens to grow sets the cost of its collections for good. */
async function round(workload: Workload, { seconds, scale }: Settings): Promise<Record<string, number>> {
  const ours = await startDev({ zones: { [workload.origin]: workload.zoneText() }, wrapper: ON_SERVER_CORE });
  const typical = workload.question(1);
  const servers: Record<string, Contender> = {
    [US]: contender(ours.pid, ours.dohUrl, (question) => question),
    [FIXED]: await startFixedReply(typical, (await ask(ours.dohUrl, typical.text)).bytes),
  };
  let asked = 0;
  const nextQuestion = () => workload.question(asked++);
  for (const server of Object.values(servers))
    await load(server, nextQuestion, (count) => count >= WARMING_REQUESTS * scale);

  const before = Object.values(servers).map(({ pid }) => cpuSeconds(pid));
  const counts = await alternate(servers, seconds / TURN_SECONDS, (server) => {
    const end = performance.now() + TURN_SECONDS * 1000;
    return load(server, nextQuestion, () => performance.now() >= end);
  });
  const rates = Object.entries(servers).map(([name, { pid }], i) => [
    name,
    counts[name].reduce((sum, count) => sum + count) / (cpuSeconds(pid) - before[i]),
  ]);
  await cleanUp();
  return Object.fromEntries(rates);
}

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const rounds: Rounds<number> = { [US]: [], [FIXED]: [] };
  for (let i = 0; i < settings.rounds; i++) {
    for (const [name, rate] of Object.entries(await round(workload, settings))) rounds[name].push(rate);
  }
  return [
    {
      title: `DoH at the edge, warm, in local workerd, ${formatCount(workload.records)} records`,
      unit: "requests per CPU second",
      rounds,
      targets: { [FIXED]: { atLeast: 0.95 } },
    },
  ];
}
