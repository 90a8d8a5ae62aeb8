import assert from "node:assert/strict";
import { join } from "node:path";
import { apiSetup } from "../../admin/http/api-client.ts";
import { run } from "../../support/program.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { alternate, type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { Workload } from "../workload.ts";

const PAGE = 50;

/** The console's search, beside what an operator would do without it. */
export async function measure({ rounds, scale }: Settings): Promise<Comparison[]> {
  const workload = new Workload(1_000_000 * scale);
  const { origin } = workload;
  const { call, config, files } = await apiSetup();
  const zones = { [origin]: `${workload.zoneText()}zzzzzzzz-last TXT "needle"\n` };
  const { directory } = await startSheetbend({ config, files, zones });

  const compare = async (what: string, text: string, found: number): Promise<Comparison> => {
    const contenders = {
      [US]: async () =>
        (await call(`GET /api/v1/zones/${origin}/rrsets?limit=${PAGE}&search=${text}`)).body.rrsets.length,
      grep: async () =>
        Number((await run(["grep", "-ciFm", `${PAGE}`, text, join(directory, `${origin}.zone`)])).stdout),
    };
    const times = await alternate(contenders, rounds, async (search) => {
      const started = performance.now();
      assert.equal(await search(), found);
      return performance.now() - started;
    });
    return { title: `${what} in ${formatCount(workload.records)} records`, unit: "ms", rounds: times, targets: {} };
  };
  return [
    await compare("A page of matches", "host", PAGE),
    await compare("A search for the last name", "zzzzzzzz-last", 1),
    await compare("A search for an address that is not there", "203.0.113.9", 0),
  ];
}
