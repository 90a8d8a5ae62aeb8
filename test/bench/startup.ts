import { availableParallelism } from "node:os";
import { setTimeout as pause } from "node:timers/promises";
import { knot } from "../interop/peers/knot.ts";
import { NameServer, type Software } from "../support/name-server.ts";
import { gateway } from "../support/sheetbend.ts";
import { alternate, type Comparison, pick, type Settings, US } from "./comparison.ts";
import { residentMegabytes } from "./usage.ts";
import type { Workload } from "./workload.ts";

const CHECKED_ZONES = 20;
const SETTLING_MS = 1000;

/** Starts each server on all cores, first with nothing stored and then again on what it stored. */
export async function compareStartup(title: string, workloads: Workload[], settings: Settings): Promise<Comparison[]> {
  const zones = Object.fromEntries(workloads.map((workload) => [workload.origin, workload.zoneText()]));
  const config = `server:\n    background-workers: ${availableParallelism()}\n`;
  // Counted from the end, since the last zone tends to be ready last.
  const sample = workloads.toReversed().filter((_, index) => index % Math.ceil(workloads.length / CHECKED_ZONES) === 0);

  async function secondsToAnswer(server: NameServer): Promise<number> {
    const started = performance.now();
    server.spawn();
    for (const { origin } of sample) await server.waitForZone(origin);
    const seconds = (performance.now() - started) / 1000;
    for (const workload of sample) await workload.check((question) => server.ask(question), { count: 25 });
    return seconds;
  }

  const rounds = await alternate({ [US]: gateway, Knot: knot }, settings.rounds, async (software: Software) => {
    const server = await NameServer.prepare(software, { config, zones });
    const start = await secondsToAnswer(server);
    await pause(SETTLING_MS);
    const memory = residentMegabytes(server.pid);
    await server.stop();
    const restart = await secondsToAnswer(server);
    await server.stop();
    return { start, memory, restart };
  });
  return [
    { title, unit: "seconds to the first answer", rounds: pick(rounds, "start"), targets: { Knot: { atMost: 1.5 } } },
    { title, unit: "resident MB", rounds: pick(rounds, "memory"), targets: { Knot: { atMost: 1.5 } } },
    {
      title,
      unit: "seconds to answer after a restart",
      rounds: pick(rounds, "restart"),
      targets: { Knot: { atMost: 1 } },
    },
  ];
}
