import { utimesSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { serialAt } from "../../support/dns-client.ts";
import { type NameServer, zoneFileName } from "../../support/name-server.ts";
import { outputOf } from "../../support/program.ts";
import { drainAxfr } from "../axfr.ts";
import { alternate, type Comparison, formatCount, pick, type Rounds, type Settings } from "../comparison.ts";
import { PacedLoad } from "../paced-load.ts";
import { startBesideKnot } from "../servers.ts";
import { Workload } from "../workload.ts";

const configFor = (asked: Workload, signed: Workload) => `control:
    listen: control.sock
    timeout: 0
acl:
  - id: any
    action: transfer
zone:
  - domain: ${asked.origin}
    acl: any
  - domain: ${signed.origin}
    dnssec-signing: on
`;

async function reload(server: NameServer, origin: string, text: string): Promise<void> {
  const serial = (await serialAt(server, origin)) + 1;
  const file = zoneFileName(origin);
  server.write({ files: { [file]: text.replace("hostmaster 1", `hostmaster ${serial}`) } });
  // Knot tells an edit by the file's time, in whole seconds.
  utimesSync(join(server.directory, file), serial, serial);
  await server.reload();
  await server.waitForZone(origin, serial);
}

async function signAnew(server: NameServer, origin: string): Promise<void> {
  const serial = (await serialAt(server, origin)) + 1;
  await outputOf(["knotc", "-s", join(server.directory, "control.sock"), "-t", "0", "-b", "zone-sign", origin]);
  await server.waitForZone(origin, serial);
}

export async function measure({ rounds, seconds, scale }: Settings): Promise<Comparison[]> {
  const [asked, signed] = [new Workload(100_000 * scale), new Workload(10_000 * scale, "signed.test")];
  const zones = { [asked.origin]: asked.zoneText(), [signed.origin]: signed.zoneText() };
  const servers = await startBesideKnot({ config: configFor(asked, signed), zones });
  const load = new PacedLoad(asked);
  const fullRates = [];
  for (const server of Object.values(servers)) {
    for (const origin of Object.keys(zones)) await server.waitForZone(origin);
    await asked.check((question) => server.ask(question));
    fullRates.push((await load.during(() => pause(1000 * seconds), server)).perSecond);
  }
  const rate = Math.max(...fullRates) / 2;

  const situations: Record<string, (server: NameServer) => Promise<unknown>> = {
    "at rest": () => pause(100),
    [`during reloads of ${formatCount(asked.records)} records`]: (server) =>
      reload(server, asked.origin, zones[asked.origin]),
    [`during AXFRs of ${formatCount(asked.records)} records`]: (server) => drainAxfr(server, asked),
    [`during a full signing of ${formatCount(signed.records)} records`]: (server) => signAnew(server, signed.origin),
  };
  const comparisons: Comparison[] = [];
  const lost: Rounds<number> = Object.fromEntries(Object.keys(servers).map((name) => [name, [0]]));
  for (const [situation, work] of Object.entries(situations)) {
    const turns = await alternate(servers, rounds, async (server) => {
      const end = performance.now() + (1000 * seconds) / 4;
      const keepWorking = async () => {
        while (performance.now() < end) await work(server);
      };
      const { microseconds, lost } = await load.during(keepWorking, server, rate);
      return { slow: microseconds[Math.floor(0.99 * microseconds.length)], lost };
    });
    for (const name in turns) for (const turn of turns[name]) lost[name][0] += turn.lost;
    comparisons.push({
      title: `UDP at ${formatCount(rate)} queries a second, ${situation}`,
      unit: "microseconds, 99th percentile",
      rounds: pick(turns, "slow"),
      targets: { Knot: { atMost: 2 } },
    });
  }
  return [...comparisons, { title: "In all those turns", unit: "queries lost", rounds: lost, targets: {}, limit: 0 }];
}
