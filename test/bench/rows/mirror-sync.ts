// The row edge-cpu has the CPU time of these requests.
import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { publish, startProxy } from "../../authority/mirror/mirroring.ts";
import { knot } from "../../interop/peers/knot.ts";
import { startWorkerd } from "../../support/workerd.ts";
import { zoneOf } from "../../support/zones.ts";
import { alternate, type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { asPublished, heldTo, startInstalledMirror } from "../mirroring.ts";
import { StartupTrial, smallZones } from "../startup.ts";
import { Workload } from "../workload.ts";

const POLL_SECONDS = 1;
const IDLE_POLLS = 5;

/** Gives a stopped mirror that holds `workloads`. */
async function firstSync(what: string, workloads: Workload[]) {
  const edge = await startWorkerd();
  await publish(edge, workloads.map(asPublished));
  const proxy = await startProxy(edge.url);
  const sent = { pages: 0 };
  proxy.alter = (path, body) => {
    if (path.endsWith("/pages")) sent.pages += `${body}`.split("\n").length;
    return body;
  };
  const mirror = await startInstalledMirror(proxy.url, { args: ["--poll-interval", `${POLL_SECONDS}`] });
  const requests = proxy.requests.length;
  await workloads.at(-1).check((question) => mirror.ask(question), { count: 25 });
  await mirror.stop();
  return {
    edge,
    proxy,
    mirror,
    sent,
    comparison: heldTo(199, `A mirror's first sync of ${what}`, "requests", [requests]),
  };
}

export async function measure({ rounds, scale }: Settings): Promise<Comparison[]> {
  const small = smallZones(10_000 * scale);
  const many = await firstSync(`${formatCount(small.length)} zones`, small);
  await many.edge.stop();

  const workload = new Workload(1_000_000 * scale);
  const size = `${formatCount(workload.records)} records`;
  const { edge, proxy, mirror, sent, comparison } = await firstSync(size, [workload]);

  const trial = new StartupTrial([workload]);
  const restarts = await alternate(
    { [US]: mirror, Knot: (await trial.firstStart(knot)).server },
    rounds,
    async (server) => {
      const seconds = await trial.secondsToAnswer(server);
      await server.stop();
      return seconds;
    },
  );

  await mirror.start();
  const [delays, pages] = [[], []];
  for (let serial = 2; serial < 2 + rounds; serial++) {
    const name = `${workload.origin}.`;
    const text = `${workload.zoneText().replace("hostmaster 1", `hostmaster ${serial}`)}changed A 192.0.2.${serial}\n`;
    sent.pages = 0;
    await publish(edge, [{ name, zone: zoneOf(text, name) }]);
    const published = performance.now();
    await mirror.waitForZone(name, serial);
    delays.push((performance.now() - published) / 1000);
    pages.push(sent.pages);
    assert.deepEqual((await mirror.ask(`changed.${name} A`)).answer, [`changed.${name} 3600 A 192.0.2.${serial}`]);
  }

  proxy.requests.length = 0;
  await pause(1000 * POLL_SECONDS * IDLE_POLLS);
  assert.ok(proxy.requests.length > 0, "the mirror has stopped polling");
  return [
    many.comparison,
    comparison,
    {
      title: `A mirror of ${size}`,
      unit: "seconds to answer after a restart",
      rounds: restarts,
      targets: { Knot: { atMost: 0.5 } },
    },
    heldTo(
      POLL_SECONDS + 1,
      `One changed record in ${size}, polled every ${POLL_SECONDS} s`,
      "seconds to the mirror's answer",
      delays,
    ),
    heldTo(10, `One changed record in ${size}`, "pages fetched", pages),
    heldTo(1, "An idle mirror", "requests per poll interval", [proxy.requests.length / IDLE_POLLS]),
  ];
}
