import { availableParallelism } from "node:os";
import { setTimeout as pause } from "node:timers/promises";
import { knot } from "../interop/peers/knot.ts";
import { installedGateway } from "../support/installed-copy.ts";
import { NameServer, type Setup, type Software } from "../support/name-server.ts";
import { alternate, type Comparison, pick, type Settings, US } from "./comparison.ts";
import { privateMegabytes, residentMegabytes } from "./usage.ts";
import { Workload } from "./workload.ts";

const CHECKED_ZONES = 20;
const SETTLING_MS = 1000;

export function smallZones(count: number): Workload[] {
  return Array.from({ length: Math.ceil(count) }, (_, index) => new Workload(10, `zone${index}.test`));
}

/** Zones for a server to start on, with all cores. */
export class StartupTrial {
  readonly #setup: Setup;
  readonly #sample: Workload[];

  constructor(workloads: Workload[]) {
    this.#setup = {
      config: `server:\n    background-workers: ${availableParallelism()}\n`,
      zones: Object.fromEntries(workloads.map((workload) => [workload.origin, workload.zoneText()])),
    };
    // Counted from the end, since the last zone tends to be ready last.
    this.#sample = workloads
      .toReversed()
      .filter((_, index) => index % Math.ceil(workloads.length / CHECKED_ZONES) === 0);
  }

  /** With nothing stored. The server is stopped afterwards. */
  async firstStart(software: Software): Promise<{ server: NameServer; start: number; memory: number; own: number }> {
    const server = await NameServer.prepare(software, this.#setup);
    const start = await this.secondsToAnswer(server);
    await pause(SETTLING_MS);
    const [memory, own] = [residentMegabytes(server.pid), privateMegabytes(server.pid)];
    await server.stop();
    return { server, start, memory, own };
  }

  async secondsToAnswer(server: NameServer): Promise<number> {
    const started = performance.now();
    server.spawn();
    for (const { origin } of this.#sample) await server.waitForZone(origin);
    const seconds = (performance.now() - started) / 1000;
    for (const workload of this.#sample) await workload.check((question) => server.ask(question), { count: 25 });
    return seconds;
  }
}

/** Starts each server, first with nothing stored and then again on what it stored. */
export async function compareStartup(title: string, workloads: Workload[], settings: Settings): Promise<Comparison[]> {
  const trial = new StartupTrial(workloads);
  const rounds = await alternate(
    { [US]: await installedGateway(), Knot: knot },
    settings.rounds,
    async (software: Software) => {
      const { server, start, memory, own } = await trial.firstStart(software);
      const restart = await trial.secondsToAnswer(server);
      await server.stop();
      return { start, memory, own, restart };
    },
  );
  return [
    { title, unit: "seconds to the first answer", rounds: pick(rounds, "start"), targets: { Knot: { atMost: 1 } } },
    { title, unit: "private MB", rounds: pick(rounds, "own"), targets: { Knot: { atMost: 1.2 } } },
    { title, unit: "resident MB", rounds: pick(rounds, "memory"), targets: {} },
    {
      title,
      unit: "seconds to answer after a restart",
      rounds: pick(rounds, "restart"),
      targets: { Knot: { atMost: 1 } },
    },
  ];
}
