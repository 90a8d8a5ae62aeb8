import { exchange } from "../control/controlling.ts";
import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import type { Diagnosis, Status } from "../../../schema/api.ts";
import type { LogLines, Traffic } from "../../../schema/api-activity.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";
import { APEX } from "../../support/zones.ts";
import { apiSetup } from "./api-client.ts";

const zones = { "a.test": APEX, "b.test": APEX };
const other = await startInProcess({ zones: { "a.test": APEX, "far.test": `${APEX}www 60 A 192.0.2.1\n` } });
const { call, config, files } = await apiSetup();
const { gateway, server, clock } = await startInProcess({
  files: { ...files, "ads.txt": "ads.far.test\n" },
  zones,
  config: `${config}remote:
  - id: other
    address: 127.0.0.1@${other.server.port}
  - id: gone
    address: 127.0.0.1@${await freePort()}
blocklist:
  - id: ads
    file: ads.txt
resolver:
  - id: own
    type: authoritative
  - id: far
    type: forward
    blocklist: ads
    host: 127.0.0.1@${other.server.port}
zone:
  - domain: a.test
    notify: [other, gone]
  - domain: b.test
`,
});
const get = async <Reply>(path: string): Promise<Reply> => (await call(`GET /api/v1/${path}`)).body;

test("an upstream is up only once it has answered", async () => {
  const state = async () => (await call("GET /api/v1/status")).body.upstreams[0].state;
  expect(await state()).toBe("unknown");
  await server.ask("www.far.test A");
  expect(await state()).toBe("up");
});

test("the rates are those of each ten seconds, for an hour, and the latency that of five minutes", async () => {
  await clock.advance(10);
  for (let i = 0; i < 5; i++) await server.ask("none.a.test A");
  await clock.advance(20);
  const { points, latency } = await get<Traffic>("traffic");
  expect(points.map(({ at, rcodes }) => [at - clock.now(), rcodes])).toEqual([
    [-20, { NOERROR: 0.1 }],
    [-10, { NXDOMAIN: 0.5 }],
    [0, {}],
  ]);
  expect(latency.map(({ path }) => path)).toContain("resolver");
  await clock.advance(3700);
  const later = await get<Traffic>("traffic");
  expect([later.points.length, later.points.flatMap(({ rcodes }) => Object.keys(rcodes)), later.latency]).toEqual([
    360,
    [],
    [],
  ]);
});

test("hits, misses and blocked names are counted, whichever cache answers, and a reload keeps the counts", async () => {
  const before = await get<Status>("status");
  for (const name of ["www", "ads", "www", "ads", "www"]) await server.ask(`${name}.far.test A`);
  await gateway.reload();
  await server.ask("www.far.test A", { tcp: true });
  const cache = { hits: before.cache.hits + 3, misses: before.cache.misses + 1 };
  expect(await get("status")).toMatchObject({ cache, blocked: 2, blocklists: [{ id: "ads", rules: 1 }] });
  expect((await get<Traffic>("traffic")).blocked).toEqual([{ name: "ads.far.test.", at: clock.now() }]);
  expect((await call("GET /metrics")).body).toContain('sheetbend_cache_lookups_total{result="hit"} 3\n');
});

test("each secondary has its serial, or the reason why not", async () => {
  await call("PATCH /api/v1/zones/a.test/records", {
    body: { rrsets: [{ owner: "x", type: "TXT", ttl: 1, data: ["x"] }] },
  });
  expect(await get("zones/a.test/serials")).toMatchObject({
    gateway: 2,
    secondaries: [
      { remote: "other", serial: 1, behind: true },
      { remote: "gone", error: expect.stringContaining("connection refused") },
    ],
  });
});

test("a file that no longer loads is a finding, and a line of the log, until it is mended", async () => {
  const findings = async () => (await get<Diagnosis>("doctor")).findings.filter(({ zone }) => zone === "b.test.");
  const lines = async (query: string) => (await get<LogLines>(`log?${query}`)).lines.map(({ text }) => text);
  server.write({ files: { "b.test.zone": `${APEX}www 60 A nonsense\n` } });
  await gateway.reload();
  const cause = expect.stringMatching(/serial 1 is still served.*nonsense/);
  expect(await findings()).toMatchObject([
    { severity: "warning", file: `${server.directory}/b.test.zone`, line: 3, cause },
  ]);
  expect(await lines("zone=B.test&severity=error")).toEqual([
    expect.stringContaining("not loaded"),
    expect.stringContaining("nonsense"),
  ]);
  expect(await lines("search=NONSENSE")).toHaveLength(1);
  expect(await lines("search=nonsense&zone=a.test")).toEqual([]);
  server.write({ files: { "b.test.zone": APEX } });
  await gateway.reload();
  expect(await findings()).toEqual([]);
});

test("the log keeps its latest thousand lines", async () => {
  await exchange(
    gateway,
    ...Array.from({ length: 1201 }, (_, i) => ({ command: "zone-status", zone: `line${i}.test` })),
  );
  const { lines } = await get<LogLines>("log?limit=1000");
  expect([lines[0], lines.at(-1)].map(({ text }) => /line\d+/.exec(text)[0])).toEqual(["line1200", "line201"]);
});
