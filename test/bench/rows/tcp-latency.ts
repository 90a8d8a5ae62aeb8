import { utimesSync } from "node:fs";
import { join } from "node:path";
import { serialAt } from "../../support/dns-client.ts";
import { type NameServer, zoneFileName } from "../../support/name-server.ts";
import { outputOf } from "../../support/program.ts";
import { alternate, type Comparison, formatCount, type Settings } from "../comparison.ts";
import { PacedLoad } from "../paced-load.ts";
import { startBesideKnot } from "../servers.ts";
import { Workload } from "../workload.ts";

const QUERIES_PER_SECOND = 5000;
const OVER_TCP = ["-m", "tcp", "-c", "10"];

const configFor = (plain: Workload[], signed: Workload) => `control:
    listen: control.sock
    timeout: 0
zone:
${plain.map(({ origin }) => `  - domain: ${origin}\n`).join("")}  - domain: ${signed.origin}
    dnssec-signing: on
`;

async function reloadAll(server: NameServer, workloads: Workload[]): Promise<void> {
  const serial = (await serialAt(server, workloads[0].origin)) + 1;
  for (const workload of workloads) {
    const file = zoneFileName(workload.origin);
    server.write({ files: { [file]: workload.zoneText().replace("hostmaster 1", `hostmaster ${serial}`) } });
    // Knot tells an edit by the file's time, in whole seconds.
    utimesSync(join(server.directory, file), serial, serial);
  }
  await server.reload();
  for (const { origin } of workloads) await server.waitForZone(origin, serial);
}

async function signAnew(server: NameServer, origin: string): Promise<void> {
  const serial = (await serialAt(server, origin)) + 1;
  await outputOf(["knotc", "-s", join(server.directory, "control.sock"), "-t", "0", "-b", "zone-sign", origin]);
  await server.waitForZone(origin, serial);
}

export async function measure({ rounds, scale }: Settings): Promise<Comparison[]> {
  const [asked, signed] = [new Workload(10_000), new Workload(50_000 * scale, "signed.test")];
  const many = Array.from({ length: Math.ceil(400 * scale) }, (_, i) => new Workload(500, `z${i}.test`));
  const zones = Object.fromEntries([asked, signed, ...many].map((zone) => [zone.origin, zone.zoneText()]));
  const servers = await startBesideKnot({ config: configFor([asked, ...many], signed), zones });
  const load = new PacedLoad(asked);
  for (const server of Object.values(servers)) {
    for (const origin of Object.keys(zones)) await server.waitForZone(origin);
    // Also to let the compiler settle.
    await load.during(() => asked.check((text) => server.ask(text, { tcp: true })), server, undefined, OVER_TCP);
  }
  const situations: Record<string, (server: NameServer) => Promise<void>> = {
    [`a full signing of ${formatCount(signed.records)} records`]: (server) => signAnew(server, signed.origin),
    [`a reload of ${many.length} changed zones`]: (server) => reloadAll(server, many),
  };
  const comparisons: Comparison[] = [];
  for (const [situation, work] of Object.entries(situations)) {
    comparisons.push({
      title: `TCP at ${formatCount(QUERIES_PER_SECOND)} queries a second, during ${situation}`,
      unit: "microseconds, 99th percentile",
      rounds: await alternate(servers, rounds, async (server) => {
        const { microseconds, lost } = await load.during(() => work(server), server, QUERIES_PER_SECOND, OVER_TCP);
        if (lost > 0) throw new Error(`${lost} queries were lost`);
        return microseconds[Math.floor(0.99 * microseconds.length)];
      }),
      targets: { Knot: { atMost: 2 } },
    });
  }
  return comparisons;
}
