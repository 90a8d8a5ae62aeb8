import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { startKnot } from "../../interop/peers/knot.ts";
import { startUnbound } from "../../interop/peers/unbound.ts";
import { forwardTo, RD, resolvers } from "../../resolver/upstreams.ts";
import type { NameServer } from "../../support/name-server.ts";
import { outputOf } from "../../support/program.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { APEX } from "../../support/zones.ts";
import { blockedName, hostsFile } from "../blocked-names.ts";
import { alternate, type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { ON_CLIENT_CORE, ON_SERVER_CORE, perCpuSecond, residentMegabytes } from "../usage.ts";

const NAMES = 10_000;
const NO_LIST = "No list";

async function load({ port }: NameServer, questions: string, limit: string[]): Promise<number> {
  const report = await outputOf([
    ...ON_CLIENT_CORE,
    "dnsperf",
    "-s",
    "127.0.0.1",
    "-p",
    `${port}`,
    "-d",
    questions,
    "-t",
    "2",
    ...limit,
  ]);
  const [sent, answered] = ["Queries sent:", "NOERROR"].map((label) =>
    Number(report.match(new RegExp(`${label}\\s+(\\d+)`))?.[1]),
  );
  if (!(answered >= 0.999 * sent)) throw new Error(`wrong or lost replies:\n${report.slice(-1500)}`);
  return answered;
}

/** Replaces the list, and waits until its last name is blocked. */
async function secondsToLoad(server: NameServer, count: number, first: number): Promise<number> {
  server.write({ files: { "ads.txt": hostsFile(count, first) } });
  const start = performance.now();
  await server.reload();
  const seconds = (performance.now() - start) / 1000;
  const { rcode } = await server.ask(blockedName(first + count - 1), RD);
  if (rcode !== "NXDOMAIN") throw new Error(`a name of the list got ${rcode}`);
  return seconds;
}

export async function measure({ rounds, seconds, scale }: Settings): Promise<Comparison[]> {
  const count = Math.ceil(1_000_000 * scale);
  const upstream = await startKnot({ zones: { "far.test": `${APEX}ns 86400 A 127.0.0.1\n* 86400 A 192.0.2.1\n` } });
  await upstream.waitForZone("far.test");
  const wrapper = ON_SERVER_CORE;
  const plain = await startSheetbend({ wrapper, config: resolvers({ far: forwardTo(upstream) }) });
  const blocking = await startSheetbend({
    wrapper,
    config: `blocklist:\n  - id: ads\n    file: ads.txt\n${resolvers({ far: forwardTo(upstream, { blocklist: "ads" }) })}`,
    files: { "ads.txt": "ads.test\n" },
  });
  // Without its validator and with room for every name, it does the work that we do.
  const options = 'server:\n  module-config: "iterator"\n  msg-cache-size: 32m\n  rrset-cache-size: 32m\n';
  const forwardZone = `forward-zone:\n  name: "far.test."\n  forward-addr: 127.0.0.1@${upstream.port}`;
  const unbound = await startUnbound({ wrapper, config: options + forwardZone });

  const [loads, megabytes] = [[], []];
  for (let round = 0; round < rounds; round++) {
    loads.push(await secondsToLoad(blocking, count, 1000 * round));
    // The memory that compiling took is given back a second later.
    await pause(1500);
    megabytes.push(residentMegabytes(blocking.pid) - residentMegabytes(plain.pid));
  }

  const lines = Array.from({ length: NAMES }, (_, i) => `host${i}.far.test A\n`);
  const questions = join(scratchDirectory({ questions: lines.join("") }), "questions");
  const servers = { [NO_LIST]: plain, [US]: blocking, Unbound: unbound };
  for (const server of Object.values(servers)) await load(server, questions, ["-n", "20"]);
  const rates = await alternate(servers, rounds, (server) =>
    perCpuSecond(server.pid, () => load(server, questions, ["-l", `${seconds}`])),
  );

  const [list, unit] = [`list of ${formatCount(count)} names`, "queries per CPU second"];
  return [
    {
      title: `UDP from a forwarder's cache, ${formatCount(NAMES)} names`,
      unit,
      rounds: { [US]: rates[NO_LIST], Unbound: rates.Unbound },
      targets: { Unbound: { atLeast: 1 } },
    },
    {
      title: `The same with a ${list}`,
      unit,
      rounds: { [US]: rates[US], [NO_LIST]: rates[NO_LIST] },
      targets: { [NO_LIST]: { atLeast: 0.9 } },
    },
    { title: `Loading a ${list}`, unit: "seconds", rounds: { [US]: loads }, targets: {}, limit: 3 },
    { title: `Holding a ${list}`, unit: "more resident MB", rounds: { [US]: megabytes }, targets: {}, limit: 60 },
  ];
}
