import { expect, test } from "vitest";
import { desiredState } from "../../../gateway/authority/publish/desired-state.ts";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import { moduleProblems } from "../../../gateway/server/module/check.ts";
import { command } from "../../admin/control/controlling.ts";
import { ask, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { zoneReport } from "../../support/operator.ts";
import { answering, buildParts } from "../../support/parts.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { waitUntil } from "../../support/wait.ts";
import { startWorkerd } from "../../support/workerd.ts";
import { APEX } from "../../support/zones.ts";
import { placeDatabase } from "./places.ts";

const SECRET = "000102030405060708090a0b0c0d0e0f";
const ENTRIES = `remote:
  - id: other
    address: 127.0.0.1@1
mod-cookies:
  - id: shared
    secret: 0x${SECRET}
mod-synth-record:
  - id: hosts
    type: forward
    prefix: ip-
    address: 192.0.2.0/24
mod-queryacl:
  - id: few
    address: 127.0.0.1
mod-dnsproxy:
  - id: rest
    remote: other
  - id: all
    remote: other
    fallback: off
mod-rosedb:
  - id: db
    dbdir: db
mod-geoip:
  - id: subnet
    config-file: subnets
  - id: place
    config-file: places
    mode: geodb
    geodb-file: places.mmdb
    geodb-key: [continent/code, country/iso_code]
  - id: isp
    config-file: places
    mode: geodb
    geodb-file: places.mmdb
    geodb-key: [continent/code, isp]
`;
const files = {
  subnets: "near.a.test:\n  - net: 127.0.0.0/8\n    A: 192.0.2.8\nprivate.b.test:\n  - net: ::/0\n    A: 192.0.2.9\n",
  places: 'where.a.test:\n  - geo: "EU;*"\n    TXT: Europe\n  - geo: "NA;US"\n    TXT: States\n',
  "places.mmdb": placeDatabase({ "127.0.0.0/8": { continent: { code: "EU" } } }),
  token: "test-publish-token",
};

const edge = await startWorkerd();
const { gateway, server, clock } = await startInProcess({
  files,
  zones: { "a.test": APEX, "b.test": APEX },
  config: `${edge.config}    token-file: token\n${ENTRIES}template:
  - id: default
    global-module: [mod-cookies/shared, mod-stats, mod-dnsproxy/rest, mod-geoip/subnet]
zone:
  - domain: a.test
    module: [mod-synth-record/hosts, mod-whoami, mod-geoip/place]
  - domain: b.test
    module: mod-queryacl/few
`,
});
const published = () => clock.advance(5).then(() => ask(edge.dohUrl, "a.test SOA"));
await waitUntil(
  async () => (await published()).rcode === "NOERROR",
  () => "a.test did not reach the edge",
);

test.each([
  ["ip-192-0-2-5.a.test A", "192.0.2.5", false],
  ["a.test A", "127.0.0.1", true],
  ["near.a.test A", "192.0.2.8", true],
])(
  "both servers answer %s alike, and no shared cache may keep a personal answer",
  async (question, address, personal) => {
    const { answer } = await ask(edge.dohUrl, question);
    expect(answer).toEqual([expect.stringContaining(address)]);
    expect((await server.ask(question)).answer).toEqual(answer);
    const response = await fetch(`${edge.dohUrl}?dns=${encodeQuery(question).toString("base64url")}`);
    expect(response.headers.get("cache-control").includes("private")).toBe(personal);
  },
);

test("the edge takes the place from the request, and the gateway from its database", async () => {
  // Local workerd puts every request in the United States.
  expect((await ask(edge.dohUrl, "where.a.test TXT")).answer[0]).toContain("States");
  expect((await server.ask("where.a.test TXT")).answer[0]).toContain("Europe");
});

test("a withheld zone, its names and the cookie secret stay on the gateway", async () => {
  expect((await ask(edge.dohUrl, "b.test SOA")).rcode).toBe("REFUSED");
  const parts = await buildParts({ configPath: server.configPath }, answering);
  const { zonesByName } = desiredState(gateway.config, "one", parts.zones, parts.modules.specOf);
  const { modules } = zonesByName.get("a.test.");
  expect(modules.map(({ name }) => name)).toEqual(["mod-geoip", "mod-synthrecord", "mod-whoami", "mod-geoip"]);
  expect(JSON.stringify(modules)).not.toMatch(/b\.test|secret|database/);
  expect(desiredState(gateway.config, "one", parts.zones).zonesByName.get("a.test.").modules).toEqual(modules);
});

function check(zoneOptions, more = {}) {
  const text = `${edge.config}${ENTRIES}zone:\n  - domain: a.test\n    module: ${zoneOptions}\n`;
  return loadConfig(`${scratchDirectory({ ...files, ...more, conf: text })}/conf`);
}

test.each([
  ["mod-queryacl/few", "mod-queryacl/few limits who may ask"],
  ["mod-online-sign", "mod-onlinesign signs with a private key"],
  ["mod-rosedb/db", "mod-rosedb/db answers from a database"],
  ["mod-dnsproxy/all", "mod-dnsproxy/all passes its queries"],
  ["mod-geoip/isp", "mod-geoip/isp needs isp"],
  ["mod-geoip/subnet\n    dnssec-signing: on", "mod-geoip/subnet signs with a private key"],
])("the config check says why %j keeps a zone from the edge", (zoneOptions, reason) => {
  expect(
    check(zoneOptions)
      .problems.map(({ cause }) => cause)
      .join(),
  ).toContain(`a.test. is not published because ${reason}`);
});

const views = Array.from({ length: 5000 }, (_, i) => `  - net: 10.${i >> 8}.${i & 255}.0/24\n    A: 192.0.2.1\n`);
const TOO_MANY_VIEWS = `www.a.test:\n${views.join("")}`;

test("a zone with too much geoip data is withheld", async () => {
  const { config } = check("mod-geoip/subnet", { subnets: TOO_MANY_VIEWS });
  expect(await moduleProblems(config)).toMatchObject([{ cause: expect.stringContaining("over 256 KiB") }]);
  expect(
    desiredState(config, "one", [{ config: config.zone.get("a.test.") }]).zonesByName.get("a.test.").withheld,
  ).toBe(true);
});

test("a gateway says why such a zone is not at the edge, and its keys do not wait for that", async () => {
  const { gateway } = await startInProcess({
    api: true,
    zones: { "a.test": APEX },
    files: { subnets: TOO_MANY_VIEWS, token: "secret" },
    config: `edge:\n    url: http://127.0.0.1:${await freePort()}\n    token-file: token
mod-geoip:\n  - id: large\n    config-file: subnets\n    dnssec: off
zone:\n  - domain: a.test\n    dnssec-signing: on\n    module: mod-geoip/large\n`,
  });
  await command(gateway, "zone-key-rollover a.test zsk");
  const { edge, nextKeyEvent } = await zoneReport(gateway, "a.test");
  expect(edge.reason).toBe("its modules' data is over 256 KiB");
  expect(nextKeyEvent).toEqual({ event: "new ZSK active", at: expect.any(Number) });
});
