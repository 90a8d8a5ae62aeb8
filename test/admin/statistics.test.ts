import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parseAllDocuments } from "yaml";
import { startInProcess } from "../support/gateway.ts";
import { serverReport } from "../support/operator.ts";

const zones = { "example.org": "@ 300 SOA ns admin 1 1h 10m 1d 1m\n@ 300 NS ns\nns 300 A 192.0.2.1\n" };
const fixture = (name) => readFileSync(join(import.meta.dirname, "../fixtures/statistics", name), "utf8");
const read = (server, name) => {
  const path = join(server.directory, name);
  return existsSync(path) ? readFileSync(path, "utf8") : "";
};
const totalsIn = (form) => `statistics:\n    totals-file: totals\n    totals-format: ${form}\n    totals-timer: 10\n`;

describe("statistics", () => {
  it("counts each request once, whichever thread finishes it", async () => {
    const { gateway, server } = await startInProcess({ api: true, zones });
    await server.ask("ns.example.org A");
    await server.ask("no.example.org A");
    await server.ask("example.org IXFR");
    await server.ask("example.net A", { tcp: true });
    await server.ask("example.org AXFR", { tcp: true });
    const counts = (await serverReport(gateway)).queries;
    expect(counts).toContainEqual({ transport: "udp", rcode: "NOERROR", count: 1 });
    expect(counts).toContainEqual({ transport: "udp", rcode: "NXDOMAIN", count: 1 });
    expect(counts).toContainEqual({ transport: "tcp", rcode: "REFUSED", count: 1 });
    expect(counts).toContainEqual({ transport: "tcp", rcode: "NOTAUTH", count: 1 });
    expect((await serverReport(gateway)).totals).toEqual({
      udpQueries: 3,
      tcpQueries: 2,
      udpRejected: 0,
      tcpRejected: 0,
    });
  });

  it.each(["on", "off"])("writes the counters on the timer, with append: %s", async (append) => {
    const config = `server:\n    identity: one\nstatistics:\n    timer: 5\n    append: ${append}
template:\n  - id: default\n    global-module: mod-stats\n    module: mod-stats\n`;
    const { gateway, server, clock } = await startInProcess({ zones, config });
    const documents = () => parseAllDocuments(read(server, "stats.yaml")).map((document) => document.toJS());
    await server.ask("ns.example.org A");
    await clock.advance(5);
    await expect.poll(documents).toHaveLength(1);
    // A reload that leaves a module as it was keeps its counts.
    await gateway.reload();
    await server.ask("example.net A", { tcp: true });
    await clock.advance(5);
    await expect.poll(() => documents().at(-1)["mod-stats"]["response-code"]).toEqual({ NOERROR: 1, REFUSED: 1 });
    expect(documents()).toHaveLength(append === "on" ? 2 : 1);
    const last = documents().at(-1);
    expect(last).toMatchObject({ identity: "one", server: { "zone-count": 1 } });
    expect(Date.parse(last.time) / 1000).toBe(clock.now());
    expect(last.zone["example.org."]["mod-stats"]["request-protocol"]).toEqual({ udp4: 1 });
  });

  it.each(["yaml", "xml"])("carries the totals across restarts in %s", async (form) => {
    const saved = fixture(`totals-1.${form}`);
    const { gateway, server, clock, start } = await startInProcess({
      api: true,
      zones,
      config: totalsIn(form),
      files: { totals: saved },
    });
    await server.ask("ns.example.org A");
    await clock.advance(10);
    await expect.poll(() => read(server, "totals")).toBe(saved.replace("5000000000", "5000000001"));
    await server.ask("ns.example.org A", { tcp: true });
    await gateway.stop();
    const totals = (await serverReport(await start())).totals;
    expect(totals).toEqual({ udpQueries: 5_000_000_001, tcpQueries: 21, udpRejected: 4, tcpRejected: 3 });
  });

  it("takes over a file of Eagle's", async () => {
    const eagles = fixture("totals-1.xml").replace(' format="1"', "").replaceAll("\n", "\r\n");
    const { gateway } = await startInProcess({
      api: true,
      zones,
      config: totalsIn("yaml"),
      files: { totals: `\uFEFF${eagles}` },
    });
    expect((await serverReport(gateway)).totals.tcpQueries).toBe(20);
  });

  it.each([
    ["format: 2\n", "has format 2, and this release reads formats up to 1"],
    ["<Statistics><TCPQueryCount>many", "has no count for TCPQueryCount"],
  ])("serves on, and leaves the file alone, when it holds %j", async (totals, cause) => {
    const { gateway, server, log } = await startInProcess({ zones, config: totalsIn("yaml"), files: { totals } });
    expect(log.join("\n")).toContain(cause);
    await gateway.stop();
    expect(read(server, "totals")).toBe(totals);
  });
});
