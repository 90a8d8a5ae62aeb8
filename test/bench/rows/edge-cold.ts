import assert from "node:assert/strict";
import { startInstrumented, wanted } from "../../authority/publish/instrumented.ts";
import { zoneOf } from "../../support/zones.ts";
import { type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { residentMegabytes } from "../usage.ts";
import { checkReply, Workload } from "../workload.ts";

const SMALL_ZONE = '@ MX 10 mail\nmail A 192.0.2.25\nwww A 192.0.2.80\nwww AAAA 2001:db8::80\n@ TXT "v=spf1 mx -all"';
const COLD_QUERIES = 20;
/** Two rounds fill the page cache and start it again. */
const NAMES_PER_ROUND = 1000;
const CLIENTS = 4;
const EARLIER = "Earlier";

type Edge = Awaited<ReturnType<typeof startInstrumented>>;

/** What each query reads at a location that has just started. */
async function coldCosts(edge: Edge, workload: Workload): Promise<{ reads: number; kilobytes: number }[]> {
  const costs = [];
  await edge.control("counts");
  for (let index = 0; costs.length < COLD_QUERIES; index++) {
    const question = workload.question(index);
    if (question.answer === undefined) continue;
    checkReply(question, await edge.askAt(`new${index}`, question.text));
    const { kvReads, d1Calls, bytesRead } = await edge.control("counts");
    costs.push({ reads: kvReads + d1Calls, kilobytes: bytesRead / 1000 });
  }
  return costs;
}

/** The most that workerd held while one location answered random names. */
async function peakMegabytes(edge: Edge, workload: Workload, round: number): Promise<number> {
  let peak = 0;
  let asked = 0;
  async function keepAsking(): Promise<void> {
    while (asked < NAMES_PER_ROUND) {
      const question = workload.question(round * NAMES_PER_ROUND + asked++);
      if (asked % 100 === 0) peak = Math.max(peak, residentMegabytes(process.pid) - process.memoryUsage.rss() / 1e6);
      checkReply(question, await edge.askAt("busy", question.text));
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, keepAsking));
  return peak;
}

/** The process is large beside a zone, so its size would hide a cache that kept every page. */
async function checkForgetting(edge: Edge, workload: Workload): Promise<void> {
  await edge.control("counts");
  for (let index = 0; index < 50; index++) await edge.askAt("busy", workload.question(index).text);
  assert.ok((await edge.control("counts")).kvReads > 0, "the location has kept every page that it ever read");
}

export async function measure({ rounds, scale }: Settings): Promise<Comparison[]> {
  const workload = new Workload(1_000_000 * scale);
  const name = `${workload.origin}.`;
  const small = Array.from({ length: Math.ceil(10_000 * scale) }, (_, i) => wanted(`zone${i}.test.`, 1, SMALL_ZONE));
  const edge = await startInstrumented();
  await edge.publish(small);
  const { kvWrites } = await edge.control("counts");
  await edge.publish([...small, { name, zone: zoneOf(workload.zoneText(), name) }]);
  const peaks = [];
  for (let round = 0; round <= rounds; round++) peaks.push(await peakMegabytes(edge, workload, round));

  if (scale >= 1) await checkForgetting(edge, workload);
  // Last, since each of these locations has a cache of its own in the same process.
  const costs = await coldCosts(edge, workload);

  const zone = `a zone of ${formatCount(workload.records)} records`;
  const cold = `A cold edge query in ${zone}, beside those`;
  const held = (title: string, unit: string, figures: number[], limit: number) => ({
    title,
    unit,
    rounds: { [US]: figures },
    targets: {},
    limit,
  });
  return [
    held(`The first publish of ${formatCount(small.length)} small zones`, "KV writes", [kvWrites], 999),
    held(
      cold,
      "storage reads",
      costs.map(({ reads }) => reads),
      5,
    ),
    held(
      cold,
      "KB read",
      costs.map(({ kilobytes }) => kilobytes),
      256,
    ),
    {
      title: `${formatCount(NAMES_PER_ROUND * peaks.length)} random names in ${zone}, the last ${formatCount(NAMES_PER_ROUND)} beside the first`,
      unit: "resident MB of workerd",
      rounds: { [US]: [peaks.at(-1)], [EARLIER]: [peaks[0]] },
      targets: { [EARLIER]: { atMost: 1.25 } },
    },
  ];
}
