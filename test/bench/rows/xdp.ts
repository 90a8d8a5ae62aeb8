import { startKnot } from "../../interop/peers/knot.ts";
import { ask, serialAt } from "../../support/dns-client.ts";
import { SERVER, twoHosts } from "../../support/network.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { waitUntil } from "../../support/wait.ts";
import { type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { queriesPerCpuSecond } from "../dnsperf.ts";
import { ON_SERVER_CORE } from "../usage.ts";
import { Workload } from "../workload.ts";

/** Over a veth pair, which takes root. Each server has a port of its own on the same address. */
export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const { server: host } = await twoHosts();
  const setup = { zones: { [workload.origin]: workload.zoneText() }, wrapper: [...host.wrapper, ...ON_SERVER_CORE] };
  const ours = await startSheetbend({ ...setup, config: `xdp:\n    listen: ${SERVER.device}@53\n` });
  await ours.waitForLog("(XDP, ");
  const knot = await startKnot({ ...setup, config: `server:\n    listen: ${SERVER.ipv4}@54\n` });
  const servers = { [US]: acrossLink(ours.pid, 53), Knot: acrossLink(knot.pid, 54) };
  return [
    {
      title: `UDP through XDP, beside Knot with sockets, ${formatCount(workload.records)} records`,
      unit: "queries per CPU second",
      rounds: await queriesPerCpuSecond(servers, workload, settings),
      targets: { Knot: { atLeast: 1.9 } },
    },
  ];
}

function acrossLink(pid: number, port: number) {
  const target = { host: SERVER.ipv4, port };
  return {
    ...target,
    pid,
    ask: (question, options) => ask(target, question, options),
    waitForZone: (zone) =>
      waitUntil(
        () => serialAt(target, zone),
        () => `${zone} is not served`,
      ),
  };
}
