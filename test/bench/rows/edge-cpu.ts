// What single requests cost, against the free plan's 10 ms. The figures include workerd's own HTTP.
import { once } from "node:events";
import { createServer } from "node:http";
import { DatabaseSync } from "node:sqlite";
import { buffer } from "node:stream/consumers";
import { Publisher } from "../../../gateway/authority/publish/publisher.ts";
import { EdgeClient } from "../../../gateway/client/edge/client.ts";
import { downloadZone } from "../../../gateway/client/edge/download.ts";
import { EdgeReader } from "../../../gateway/client/edge/reader.ts";
import { Queue } from "../../../gateway/platform/queue.ts";
import { desired, wanted } from "../../authority/publish/instrumented.ts";
import { atEnd } from "../../support/cleanup.ts";
import { ask } from "../../support/dns-client.ts";
import { zoneOf } from "../../support/zones.ts";
import { type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { startLoneWorker } from "../lone-worker.ts";
import { mainThreadMilliseconds } from "../usage.ts";
import { checkReply, Workload } from "../workload.ts";

const LIMIT_MS = 10;
const TOKEN = "bench";
const SMALL_ZONE = '@ MX 10 mail\nmail A 192.0.2.25\nwww A 192.0.2.80\nwww AAAA 2001:db8::80\n@ TXT "v=spf1 mx -all"';

async function startStorage(): Promise<string> {
  const [sqlite, keys] = [new DatabaseSync(":memory:"), new Map<string, Buffer>()];
  const changes = () => Number(sqlite.prepare("SELECT total_changes() AS n").get().n);
  function execute([sql, values]) {
    const before = changes();
    const bound = sql.includes("?1") ? [Object.fromEntries(values.map((value, i) => [`?${i + 1}`, value]))] : values;
    return { results: sqlite.prepare(sql).all(...bound), meta: { changes: changes() - before } };
  }
  const server = createServer(async (request, response) => {
    const [, verb, key] = request.url.split("/");
    const body = await buffer(request);
    if (verb === "put") keys.set(key, body);
    if (verb === "delete") keys.delete(key);
    if (verb !== "sql") return response.writeHead(verb === "get" && keys.has(key) ? 200 : 204).end(keys.get(key));
    try {
      response.end(JSON.stringify(JSON.parse(body.toString()).map(execute)));
    } catch (error) {
      response.end(JSON.stringify({ error: error.message }));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  atEnd(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

/** The CPU time of each request that `work` makes, one after another, of an isolate that has just started. */
async function inNewIsolate(storage: string, work: (url: string) => Promise<unknown>): Promise<number[]> {
  const { url, workerd } = await startLoneWorker(storage, TOKEN);
  const [realFetch, pid, costs] = [fetch, workerd.pid, []];
  for (let i = 0; i < 20; i++) await (await fetch(`${url}/fixed`, { method: "POST", body: "x" })).text();
  const start = mainThreadMilliseconds(pid);
  const turns = new Queue();
  globalThis.fetch = (...request) =>
    turns.run(async () => {
      const before = mainThreadMilliseconds(pid);
      const response = await realFetch(...request);
      await response.clone().arrayBuffer();
      costs.push(mainThreadMilliseconds(pid) - before);
      return response;
    });
  try {
    await work(url);
    return costs.length > 0 ? costs : [mainThreadMilliseconds(pid) - start];
  } finally {
    globalThis.fetch = realFetch;
    await workerd.stop("SIGKILL");
  }
}

export async function measure({ rounds, scale }: Settings): Promise<Comparison[]> {
  const comparisons: Comparison[] = [];
  const add = (title: string, costs: number[]) =>
    comparisons.push({ title, unit: "ms of CPU a request", rounds: { [US]: costs }, targets: {}, limit: LIMIT_MS });
  const workload = new Workload(100_000 * scale);
  const large = { name: `${workload.origin}.`, zone: zoneOf(workload.zoneText(), `${workload.origin}.`) };
  const small = Array.from({ length: Math.ceil(1000 * scale) }, (_, i) => wanted(`zone${i}.test.`, 1, SMALL_ZONE));
  const cases = {
    "one small zone": small.slice(0, 1),
    [`${formatCount(small.length)} small zones and one of ${formatCount(workload.records)} records`]: [...small, large],
  };
  for (const [title, zones] of Object.entries(cases)) {
    async function publish(url: string): Promise<void> {
      const client = new EdgeClient({ url, token: TOKEN });
      await new Publisher().publish(client, desired(zones), { now: Date.now() / 1000 });
      await client.collect();
    }
    async function read(url: string): Promise<void> {
      for (const Reader of [EdgeReader, EdgeClient]) {
        const reader = new Reader({ url, token: TOKEN });
        const { directory } = await new Publisher().read(reader);
        await downloadZone(reader, directory.zones.get(zones.at(-1).name).contents);
      }
    }
    const question = zones.includes(large) ? workload.question(1) : { text: "www.zone0.test A" };
    async function query(url: string): Promise<void> {
      const reply = await ask(`${url}/dns-query`, question.text);
      if (zones.includes(large)) checkReply(workload.question(1), reply);
      else if (!reply.answer[0]?.endsWith("192.0.2.80")) throw new Error(`the edge gave ${reply.rcode}`);
    }
    const [publishing, reading, first]: number[][] = [[], [], []];
    for (let round = 0; round < rounds; round++) {
      const storage = await startStorage();
      publishing.push(...(await inNewIsolate(storage, publish)));
      reading.push(...(await inNewIsolate(storage, read)));
      first.push(...(await inNewIsolate(storage, query)));
    }
    add(`Publishing ${title}`, publishing);
    add(`Reading ${title}`, reading);
    add(`A new isolate's first query, with ${title}`, first);
  }
  return comparisons;
}
