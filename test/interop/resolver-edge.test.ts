import { execFileSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { beforeEach, describe, expect, test } from "vitest";
import { EdgeClient } from "../../gateway/client/edge/client.ts";
import { startInstrumented, wanted } from "../authority/publish/instrumented.ts";
import { listen } from "../client/scripted-servers.ts";
import {
  addressIn,
  errorCodes,
  OWN,
  RD,
  resolvers,
  saying,
  scriptedUpstream,
  withCname,
} from "../resolver/upstreams.ts";
import { ask } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { explain } from "../support/operator.ts";
import { runSheetbend } from "../support/sheetbend.ts";
import { exchangeUdp } from "../support/transports.ts";
import { waitUntil } from "../support/wait.ts";
import { startWorkerd } from "../support/workerd.ts";
import { APEX } from "../support/zones.ts";

async function dohUpstream(address) {
  const upstream = await scriptedUpstream(address);
  const front = createServer(async (request, response) => {
    const reply = await exchangeUdp(upstream, await buffer(request));
    response.writeHead(200, { "content-type": "application/dns-message", age: 100 }).end(reply);
  });
  return Object.assign(upstream, { url: `http://127.0.0.1:${await listen(front)}/dns-query` });
}

const [OFFICE, PUBLIC, OURS, HOME] = ["192.0.2.1", "192.0.2.2", "192.0.2.9", "10.0.0.9"];
const [SECRET, READ_TOKEN] = ["a-secret-of-some-length", "a-token-for-reading"];
const [office, world] = [await dohUpstream(OFFICE), await dohUpstream(PUBLIC)];
const edge = await startInstrumented({
  SHEETBEND_FORWARD_SECRET: SECRET,
  SHEETBEND_FORWARD_OPEN: "on",
  SHEETBEND_FORWARD_TO_THE_LAB: `${office.url}?key=hush`,
  SHEETBEND_READ_TOKEN: READ_TOKEN,
});
const base = `${edge.url}/forward/${SECRET}`;
const zones = {
  "example.org": `${APEX}www 300 A ${OURS}\nsub 300 NS ns.test.\n`,
  "in.example.org": `${APEX}vault 300 A ${HOME}\n`,
  "home.example": `${APEX}nas 300 A ${HOME}\nkid 300 NS ns.test.\n${Array.from({ length: 1500 }, (_, i) => `h${i} 300 TXT attic\n`).join("")}`,
};
const configWith = (privacy = "private") => `${edge.config}    id: house\n    token-file: token
zone:
  - domain: example.org
  - domain: in.example.org
    edge-publish: ${privacy}
  - domain: home.example
    edge-publish: ${privacy}
blocklist:
  - id: ads
    file: ads.txt
${resolvers({
  own: OWN,
  office: { type: "forward", url: office.url, domain: "corp.example" },
  "the-lab": { type: "forward", url: `${office.url}?key=hush`, domain: "lab.example" },
  router: { type: "forward", host: "127.0.0.1@9", domain: "fritz.box" },
  hidden: { type: "forward", host: "127.0.0.1@9", domain: "hidden.example", "edge-publish": "off" },
  world: { type: "forward", url: world.url, blocklist: "ads" },
})}`;
const { server, gateway, clock, log } = await startInProcess({
  zones,
  config: configWith(),
  files: { token: edge.token, "ads.txt": "||ads.test^\n" },
});
const untilPublished = (log) =>
  waitUntil(
    () => log.join().includes("published version"),
    () => log.join("\n"),
  );
await untilPublished(log);

let colds = 0;
const askAt = (url, question, options = {}) =>
  ask(`${url}/dns-query?location=c${colds++}`, question, { ...RD, edns: {}, ...options });
const outcomeAt = async (url, question, options = {}) => {
  const reply = await askAt(url, question, options);
  return addressIn(reply) ?? `${reply.rcode} ${errorCodes(reply)}`.trim();
};
const command = (...args) => runSheetbend([...args, "-c", server.configPath]);

beforeEach(async () => {
  office.reset();
  world.reset();
  await edge.control("faults", {});
});

describe("forwarding by the config", () => {
  test.each([
    ["www.test", PUBLIC],
    ["wiki.corp.example", OFFICE],
    ["scope.lab.example", OFFICE],
    ["a.hidden.example", PUBLIC],
    ["www.sub.example.org", PUBLIC],
    ["x.ads.test", "NXDOMAIN 15"],
    ["x.onion", "NXDOMAIN"],
    ["_dns.resolver.arpa SVCB", "NOERROR"],
  ])("%s gets %s", async (question, outcome) => expect(await outcomeAt(base, question)).toBe(outcome));

  test("follows and blocks CNAMEs, takes a DS from the parent, and heeds Age", async () => {
    await askAt(base, "example.org DS");
    expect(world.asked).toMatchObject([{ question: "example.org DS" }]);
    expect((await askAt(base, "www.test")).packet.answers[0].ttl).toBe(200);
    for (const [target, outcome] of [
      ["nas.home.example", HOME],
      ["a.corp.example", OFFICE],
      ["ads.test", "NXDOMAIN 15"],
    ]) {
      world.script = withCname("a.test", target, PUBLIC);
      expect(await outcomeAt(base, "a.test")).toBe(outcome);
    }
  });

  test("sends no private name to the public upstream, whatever fails and whoever asks", async () => {
    office.script = saying("SERVFAIL");
    const names = ["a.corp.example", "a.fritz.box", "a.kid.home.example"];
    for (const name of names) expect(await outcomeAt(base, name)).toBe("SERVFAIL 22");
    for (const faults of [
      {},
      { kv: "down" },
      { d1: "down" },
      { d1: "down", kv: "down", kvKeys: "page:" },
      { d1: "down", kv: "down" },
    ]) {
      await edge.control("faults", faults);
      for (const name of [...names, "nas.home.example", "home.example DS", "none.in.example.org"]) {
        for (const url of [base, edge.url]) await askAt(url, name);
      }
    }
    expect([world.asked, office.asked.length > 0]).toEqual([[], true]);
  });
});

describe("a private zone", () => {
  test("is answered under the secret path only, with or without RD, and is kept out of shared caches", async () => {
    for (const name of ["nas.home.example", "vault.in.example.org"]) {
      for (const flags of [0, RD.flags]) {
        expect([await outcomeAt(base, name, { flags }), await outcomeAt(edge.url, name, { flags })]).toEqual([
          HOME,
          "REFUSED 20",
        ]);
      }
    }
    expect((await fetch(`${base}/resolve?name=nas.home.example`)).headers.get("cache-control")).toBe(
      "private, max-age=300",
    );
  });

  test("is in nothing that the read token leads to, and no secret is stored", async () => {
    const read = async (path) =>
      (await fetch(`${edge.url}/read/v1/${path}`, { headers: { authorization: `Bearer ${READ_TOKEN}` } })).text();
    const head = await read("head");
    const pages = await Promise.all(JSON.parse(head).directory.map(({ id }) => read(`pages/${id}`)));
    expect(head + pages).not.toMatch(/home\.example|private|forward/);
    expect(JSON.parse(pages[0]).zones[1]).toEqual({ name: "in.example.org.", publishers: ["house"], withheld: true });
    const stored = JSON.stringify(await edge.control("kv"));
    expect([stored.includes("lab.example"), /hush|a-secret/.test(stored)]).toEqual([true, false]);
  });

  test("is shown by a relay with the secret URL only to the clients that it forwards for", async () => {
    const relay = await startInProcess({
      config: resolvers({ edge: { type: "edge", url: base, "cache-size": "1M" } }),
    });
    const rcodeFor = async (...address) => {
      return (await explain(relay.gateway, "nas.home.example", address.join("."))).rcode;
    };
    expect([await rcodeFor(10, 0, 0, 1), await rcodeFor(198, 51, 100, 1)]).toEqual(["NOERROR", "REFUSED"]);
  });

  test("outlasts a publisher that knows of none, and a collection", async () => {
    const { version, settings, directory } = await edge.client.head();
    await edge.client.commit({ base: version, publisher: "old", summary: "as released", settings, directory });
    await edge.control("advance", 40 * 86_400);
    await edge.client.collect();
    expect([await outcomeAt(base, "h700.home.example TXT"), await outcomeAt(base, "ads.test")]).toEqual([
      '"attic"',
      "NXDOMAIN 15",
    ]);
  });

  test("is not sent to a Worker that could not keep it private", async () => {
    const through = new EdgeClient(edge);
    through.head = async () => ({ ...(await edge.client.head()), private: undefined });
    const zone = { ...wanted("shed.example.", 1), private: true };
    const { held, committed } = await edge.publish([zone], { publisher: "other", through, keepSettings: true });
    expect([held.get("shed.example.").fix, committed]).toEqual(["deploy it again", false]);
  });

  test("is not shared with a publisher that has it public", async () => {
    const { held } = await edge.publish([wanted("home.example.", 9)], { publisher: "other", keepSettings: true });
    expect([held.get("home.example.").cause, await outcomeAt(edge.url, "home.example SOA")]).toEqual([
      "house published it as private",
      "REFUSED 20",
    ]);
  });
});

test("the device page and the profile have the secret URL, and give it to no cache or referrer", async () => {
  for (const path of ["", "/", "/sheetbend.mobileconfig"]) {
    const response = await fetch(base + path);
    expect(Object.fromEntries(response.headers)).toMatchObject({
      "cache-control": "private, no-store",
      "referrer-policy": "no-referrer",
    });
    expect(await response.text()).toContain(`>${base}/dns-query<`);
    expect((await fetch(`${base}x${path}`)).status).toBe(404);
  }
  const input = await (await fetch(`${base}/sheetbend.mobileconfig`)).text();
  const script = "import json, plistlib, sys; print(json.dumps(plistlib.loads(sys.stdin.buffer.read())))";
  expect(JSON.parse(execFileSync("python3", ["-c", script], { input, encoding: "utf8" })).PayloadContent).toMatchObject(
    [
      {
        PayloadType: "com.apple.dnsSettings.managed",
        DNSSettings: { DNSProtocol: "HTTPS", ServerURL: `${base}/dns-query` },
      },
    ],
  );
});

test("SHEETBEND_FORWARD_TO stands in for the config's URL, and keeps its domains and lists", async () => {
  const other = await startWorkerd({
    variables: { SHEETBEND_FORWARD_SECRET: SECRET, SHEETBEND_FORWARD_TO: office.url },
  });
  const second = await startInProcess({
    zones,
    config: configWith().replace(edge.url, other.url),
    files: { token: other.token, "ads.txt": "ads.test" },
  });
  await untilPublished(second.log);
  const url = `${other.url}/forward/${SECRET}`;
  const outcomes = [
    outcomeAt(url, "www.test"),
    outcomeAt(url, "ads.test"),
    outcomeAt(url, "a.lab.example"),
    outcomeAt(other.url, "www.test"),
  ];
  expect(await Promise.all(outcomes)).toEqual([OFFICE, "NXDOMAIN 15", "SERVFAIL 22", "REFUSED 20"]);
});

test("a gateway publishes a changed list, and a publish without the file leaves the edge its list", async () => {
  server.write({ files: { "ads.txt": "new.test\n" } });
  await expect
    .poll(() => clock.advance(1).then(() => outcomeAt(base, "new.test")), { timeout: 20_000 })
    .toBe("NXDOMAIN 15");
  await gateway.stop();
  expect((await command("plan")).code).toBe(0);
  server.write({ files: { "ads.txt": "newer.test\n" } });
  expect((await command("plan")).code).toBe(2);
  rmSync(join(server.directory, "ads.txt"));
  server.write({ config: configWith("on") });
  expect(await command("publish")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("home.example. now public"),
  });
  expect([await outcomeAt(base, "new.test"), await outcomeAt(edge.url, "nas.home.example")]).toEqual([
    "NXDOMAIN 15",
    HOME,
  ]);
});

test("a zone that becomes private leaves the public paths, and a rollback does not bring it back", async () => {
  const { version } = await edge.client.head();
  server.write({ config: configWith().replace(/blocklist:\n.*/s, "") });
  expect((await command("publish")).code).toBe(0);
  expect((await command("rollback", `${version}`)).code).toBe(0);
  const outcomes = [
    outcomeAt(edge.url, "nas.home.example"),
    outcomeAt(base, "nas.home.example"),
    outcomeAt(base, "www.test"),
  ];
  expect(await Promise.all(outcomes)).toEqual(["REFUSED 20", HOME, "REFUSED 20"]);
});

test("a private zone, forwarders and a list that were stored in format 1 still answer", async () => {
  await edge.control("reset");
  await edge.control(
    "restore",
    JSON.parse(readFileSync(join(import.meta.dirname, "../fixtures/edge-private-format-1.json"), "utf8")),
  );
  // The fixture's upstream is a closed port, so the name that its list allows fails.
  const names = ["nas.home.example.org", "www.ads.test", "ok.ads.test"];
  expect(await Promise.all(names.map((name) => outcomeAt(base, name)))).toEqual([HOME, "NXDOMAIN 15", "SERVFAIL 22"]);
});
