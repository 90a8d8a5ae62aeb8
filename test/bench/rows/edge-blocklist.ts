import assert from "node:assert/strict";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { startInstrumented } from "../../authority/publish/instrumented.ts";
import { listen } from "../../client/scripted-servers.ts";
import { RD, reply, resolvers } from "../../resolver/upstreams.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { APEX } from "../../support/zones.ts";
import { blockedName, hostsFile } from "../blocked-names.ts";
import { type Comparison, formatCount, type Settings, US } from "../comparison.ts";

const COLD_QUERIES = 10;

export async function measure({ scale }: Settings): Promise<Comparison[]> {
  const count = Math.ceil(1_000_000 * scale);
  const upstream = createServer(async (request, response) => {
    response.setHeader("content-type", "application/dns-message").end(reply(await buffer(request)));
  });
  const url = `http://127.0.0.1:${await listen(upstream)}/dns-query`;
  const edge = await startInstrumented({ SHEETBEND_FORWARD_OPEN: "on", SHEETBEND_FORWARD_TO: url });

  /** Gives the KV writes that it took. */
  async function publish(list?: string): Promise<number> {
    const blocking = `blocklist:\n  - id: ads\n    file: ads.txt\n${resolvers({ own: { type: "authoritative" }, far: { type: "forward", url, blocklist: "ads" } })}`;
    const config = `${edge.config}    id: bench\nzone:\n  - domain: example.org\n    storage: .\n${list ? blocking : ""}`;
    const directory = scratchDirectory({ config, "example.org.zone": APEX, "ads.txt": list ?? "" });
    await edge.control("counts");
    const { code, stderr } = await runSheetbend(["publish", "-c", join(directory, "config")], { env: edge.env });
    assert.equal(code, 0, stderr);
    return (await edge.control("counts")).kvWrites;
  }

  let locations = 0;
  async function coldReads(name: string, rcode: string): Promise<number> {
    assert.equal((await edge.askAt(`new${locations++}`, name, RD)).rcode, rcode);
    const { kvReads, d1Calls } = await edge.control("counts");
    return kvReads + d1Calls;
  }

  await publish();
  const without = await coldReads("www.far.test", "NOERROR");
  const first = await publish(hostsFile(count));
  const more = [];
  for (let i = 0; i < COLD_QUERIES; i++) {
    more.push(
      (await coldReads(`a.b.www${i}.far.test`, "NOERROR")) - without,
      (await coldReads(blockedName(i), "NXDOMAIN")) - without,
    );
  }
  const daily = await publish(hostsFile(count, Math.ceil(count / 1000)));

  const list = `a list of ${formatCount(count)} names`;
  return [
    {
      title: `A cold edge query with ${list}`,
      unit: "more storage reads",
      rounds: { [US]: more },
      targets: {},
      limit: 3,
    },
    { title: `The first publish of ${list}`, unit: "KV writes", rounds: { [US]: [first] }, targets: {}, limit: 999 },
    { title: "Replacing 0.1% of its names", unit: "KV writes", rounds: { [US]: [daily] }, targets: {}, limit: 999 },
  ];
}
