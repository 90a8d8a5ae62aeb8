import { availableParallelism } from "node:os";
import { notifyFor, remoteConfig, send } from "../../authority/secondary/peers.ts";
import { knot } from "../../interop/peers/knot.ts";
import { installedGateway } from "../../support/installed-copy.ts";
import { NameServer } from "../../support/name-server.ts";
import { freePort } from "../../support/ports.ts";
import { drainAxfr } from "../axfr.ts";
import { alternate, type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { Workload } from "../workload.ts";

const configFor = (origin: string, zone = "", before = "") => `server:
    background-workers: ${availableParallelism()}
${before}acl:
  - id: any
    action: [transfer, notify]
zone:
  - domain: ${origin}
    acl: any
    ${zone}
`;

async function secondsFor(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

export async function measure({ rounds, scale }: Settings): Promise<Comparison[]> {
  const workload = new Workload(1_000_000 * scale);
  const { origin } = workload;
  const contenders = { [US]: await installedGateway(), Knot: knot };
  const primaries: Record<string, NameServer> = {};
  for (const [name, software] of Object.entries(contenders)) {
    const setup = { config: configFor(origin), zones: { [origin]: workload.zoneText() } };
    primaries[name] = await (await NameServer.prepare(software, setup)).start();
    await primaries[name].waitForZone(origin);
  }
  const outgoing = await alternate(primaries, rounds, (server) => secondsFor(() => drainAxfr(server, workload)));
  await primaries[US].stop();

  const following = (primary) => configFor(origin, "master: primary", remoteConfig("primary", primary));
  const incoming = await alternate(contenders, rounds, async (software) => {
    // It starts with a primary that is not there, so that starting is not part of the time.
    const server = await (
      await NameServer.prepare(software, { config: following({ port: await freePort() }) })
    ).start();
    await server.waitForLog(/refresh, failed/);
    const seconds = await secondsFor(async () => {
      await server.reload({ config: following(primaries.Knot) });
      await send(server, notifyFor(origin));
      await server.waitForZone(origin);
    });
    await workload.check((question) => server.ask(question));
    await server.stop();
    return seconds;
  });

  const title = `AXFR of ${formatCount(workload.records)} records`;
  const targets = { Knot: { atMost: 1.5 } };
  return [
    { title, unit: "seconds to send", rounds: outgoing, targets },
    { title, unit: "seconds to fetch from Knot and answer", rounds: incoming, targets: { Knot: { atMost: 1 } } },
  ];
}
