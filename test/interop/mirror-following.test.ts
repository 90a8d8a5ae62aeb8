import { globSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { control } from "../admin/control/controlling.ts";
import { mirrorConfig, publish, startProxy } from "../authority/mirror/mirroring.ts";
import { hosts, wanted } from "../authority/publish/instrumented.ts";
import { BULK, OPEN_ACL, update } from "../authority/update/updating.ts";
import { ask, serialAt } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { serverReport } from "../support/operator.ts";
import { READ_TOKEN, startWorkerd } from "../support/workerd.ts";

const [edge, otherEdge] = await Promise.all([startWorkerd(), startWorkerd()]);
const DAY = 86_400;
/** No other timer of the gateway is set for this long, so it shows that a poll has ended. */
const POLL = 13;

/** A mirror of these zones, behind a proxy of its own. */
async function startMirror(zones, more = "", files = {}) {
  await publish(edge, zones);
  const proxy = await startProxy(edge.url);
  const config = mirrorConfig(proxy.url, `    poll-interval: ${POLL}\n${more}`);
  const { server, clock, log, start, ...first } = await startInProcess({
    config,
    files: { "read.token": READ_TOKEN, ...files },
    api: true,
  });
  const mirror = {
    ...{ server, clock, log, proxy, gateway: first.gateway },
    status: async () => (await serverReport(mirror.gateway)).mirrors[0],
    /** Lets the time to the next poll pass, and waits for that poll to end. */
    async poll() {
      await expect.poll(() => clock.hasTimerIn(POLL), { interval: 2, timeout: 10_000 }).toBe(true);
      proxy.requests.length = 0;
      await clock.advance(POLL);
      await expect.poll(() => clock.hasTimerIn(POLL), { interval: 2, timeout: 10_000 }).toBe(true);
    },
    async restart(meanwhile = () => {}) {
      await mirror.gateway.stop();
      meanwhile();
      mirror.gateway = await start();
    },
    async answer(question: string) {
      const { rcode, answer } = await server.ask(question, { edns: {} });
      return answer.length > 0 ? answer.map((record) => record.split(" ").slice(3).join(" ")).join(", ") : rcode;
    },
  };
  onTestFinished(() => mirror.gateway.stop());
  return mirror;
}

test("zones come, change and go, at one request for an idle poll and none for a query", async () => {
  const mirror = await startMirror([wanted("a.test.", 1, "www A 192.0.2.1"), wanted("b.test.", 1)]);
  await mirror.poll();
  expect(await mirror.answer("www.a.test A")).toBe("192.0.2.1");
  expect(mirror.proxy.requests).toEqual(["GET /read/v1/head 304"]);

  const { head } = await publish(edge, [wanted("a.test.", 2, "www A 192.0.2.2"), wanted("c.test.", 1)]);
  await mirror.poll();
  const answers = await Promise.all(["www.a.test A", "ns.b.test A", "ns.c.test A"].map(mirror.answer));
  expect(answers).toEqual(["192.0.2.2", "REFUSED", "192.0.2.53"]);
  expect(await mirror.status()).toMatchObject({ version: head.version, lag: 0 });
  expect(await mirror.status()).not.toHaveProperty("error");

  await publish(edge, []);
  await mirror.poll();
  expect(await mirror.answer("www.a.test A")).toBe("REFUSED");
});

test("a change in a large zone fetches a few pages, also after a restart, and a removed zone leaves the disk", async () => {
  const mirror = await startMirror([wanted("a.test.", 1, BULK)]);
  expect((await mirror.status()).fetchedPages).toBeGreaterThan(64);
  for (const serial of [2, 3, 4]) {
    if (serial === 4) await mirror.restart();
    const before = (await mirror.status()).fetchedPages;
    await publish(edge, [wanted("a.test.", serial, `${BULK}\nbulk7 A 192.0.2.${serial}`)]);
    await mirror.poll();
    expect(await mirror.answer("bulk7.a.test A")).toBe(`192.0.2.${serial}`);
    expect(await mirror.answer("bulk2399.a.test TXT")).toContain("xxx");
    expect((await mirror.status()).fetchedPages - before).toBeLessThan(3);
  }
  const images = () => globSync("**/*.image", { cwd: mirror.server.directory });
  expect(images()).toHaveLength(1);
  await publish(edge, []);
  await mirror.poll();
  expect(images()).toEqual([]);
});

test("with the edge down it answers, after a restart too, until the zone's own expiry", async () => {
  const mirror = await startMirror([]);
  const expiresAt = mirror.clock.now() + 3600;
  await publish(edge, [wanted("a.test.", 1), { ...wanted("secondary.test.", 1), expiresAt }]);
  const answers = () => Promise.all(["ns.a.test A", "ns.secondary.test A"].map(mirror.answer));
  await mirror.poll();
  mirror.proxy.target = undefined;
  await mirror.restart();
  await mirror.poll();
  expect(await answers()).toEqual(["192.0.2.53", "192.0.2.53"]);
  expect(await mirror.status()).toMatchObject({ lag: POLL, error: expect.stringContaining("cannot be reached") });

  await mirror.clock.jump(3600);
  expect(await answers()).toEqual(["192.0.2.53", "SERVFAIL"]);
  await mirror.clock.jump(DAY);
  expect(await answers()).toEqual(["SERVFAIL", "SERVFAIL"]);
  await mirror.restart();
  expect(await answers()).toEqual(["SERVFAIL", "SERVFAIL"]);

  mirror.proxy.target = edge.url;
  await mirror.poll();
  expect(await answers()).toEqual(["192.0.2.53", "SERVFAIL"]);
  expect(mirror.proxy.requests).toEqual(["GET /read/v1/head 304"]);
});

test("it follows a lower serial, and says that secondaries will not", async () => {
  const mirror = await startMirror([wanted("a.test.", 5)]);
  await publish(edge, [wanted("a.test.", 4)]);
  await mirror.poll();
  expect(mirror.log.join("\n")).toContain("the lower serial 4, which secondaries will not follow");
  mirror.proxy.target = undefined;
  await mirror.restart();
  expect(await serialAt(mirror.server, "a.test")).toBe(4);
});

test("a page that is damaged on the wire is fetched again, and is never served", async () => {
  const mirror = await startMirror([wanted("a.test.", 1, hosts("one"))]);
  const damage = (body: Buffer) => body.fill("A", 100, 110);
  mirror.proxy.alter = (path, body) => (path.includes("/pages") ? damage(body) : body);
  await publish(edge, [wanted("a.test.", 2, hosts("two"))]);
  await mirror.poll();
  expect((await mirror.status()).error).toContain("came damaged twice");
  expect(await mirror.answer("h1.a.test TXT")).toBe('"one"');

  mirror.proxy.alter = (path, body) => (path.endsWith("/pages") ? damage(body) : body);
  await mirror.poll();
  expect(await mirror.answer("h1.a.test TXT")).toBe('"two"');
});

test.each(["**/*.image", "**/mirror-edge.json"])("a damaged %s on the disk is fetched again", async (pattern) => {
  const mirror = await startMirror([wanted("a.test.", 1, BULK), wanted("b.test.", 1)]);
  await mirror.restart(() => {
    const path = join(mirror.server.directory, globSync(pattern, { cwd: mirror.server.directory })[0]);
    writeFileSync(path, readFileSync(path).fill(0, 200, 210));
  });
  await expect.poll(() => mirror.answer("bulk1.a.test TXT")).toContain("xxx");
  expect(mirror.log.join("\n")).toContain("is damaged");
});

test("an empty or different edge removes nothing, until the operator insists", async () => {
  const mirror = await startMirror([wanted("a.test.", 1), wanted("b.test.", 1)]);
  mirror.proxy.target = otherEdge.url;
  await mirror.poll();
  expect((await mirror.status()).error).toContain("the edge is empty, and following it would remove a.test., b.test.");

  await publish(otherEdge, [wanted("a.test.", 2)]);
  await mirror.poll();
  expect((await mirror.status()).error).toMatch(/another one.* would remove b.test.; .*zone-reload -f/);
  expect(await serialAt(mirror.server, "a.test")).toBe(1);

  await control(mirror.gateway, "zone-reload a.test");
  expect([await serialAt(mirror.server, "a.test"), await mirror.answer("b.test SOA")]).toEqual([2, "REFUSED"]);

  // An edge that has every zone needs no insisting.
  await publish(edge, [wanted("a.test.", 3)]);
  mirror.proxy.target = edge.url;
  await mirror.poll();
  expect(await serialAt(mirror.server, "a.test")).toBe(3);
});

test("withheld and private zones do not reach it, and their names are answered as at the edge", async () => {
  const parent = wanted("a.test.", 1);
  const inner = wanted("home.a.test.", 1, "nas A 192.0.2.77");
  const mirror = await startMirror([parent, inner]);
  const outer = { ...wanted("secret.test.", 1, hosts("secret")), private: true };
  await publish(edge, [parent, { ...inner, private: true }, outer, { name: "off.a.test.", withheld: true }]);
  const seen: Buffer[] = [];
  mirror.proxy.alter = (path, body) => {
    seen.push(...(path.endsWith("/pages") ? `${body}`.split("\n").map((line) => Buffer.from(line, "base64")) : [body]));
    return body;
  };
  await mirror.poll();
  expect(`${Buffer.concat(seen)}`).toContain("off.a.test.");
  expect(`${Buffer.concat(seen)}`).not.toMatch(/secret|private/);
  await mirror.restart();
  for (const question of ["nas.home.a.test A", "h1.secret.test TXT", "x.off.a.test A"]) {
    expect([await mirror.answer(question), (await ask(edge.dohUrl, question)).rcode]).toEqual(["REFUSED", "REFUSED"]);
  }

  await publish(edge, [parent]);
  await mirror.poll();
  expect(await mirror.answer("x.off.a.test A")).toBe("NXDOMAIN");
});

test("the edge's modules run, and a zone with an unknown one fails alone", async () => {
  const [a, b] = [wanted("a.test.", 1), wanted("b.test.", 1)];
  const mirror = await startMirror([{ ...a, modules: [{ name: "mod-whoami" }] }, b]);
  await mirror.restart();
  await mirror.gateway.reload();
  expect(await mirror.answer("a.test A")).toBe("127.0.0.1");

  await publish(edge, [a, { ...b, modules: [{ name: "mod-future" }] }]);
  await mirror.poll();
  expect([await mirror.answer("a.test A"), await mirror.answer("ns.b.test A")]).toEqual(["NOERROR", "SERVFAIL"]);
  expect((await mirror.status()).error).toContain(
    "b.test. cannot follow: the zone has a module that this release cannot run",
  );
});

test("nothing on the mirror changes a zone: neither its template nor an update", async () => {
  const template = `${OPEN_ACL}template:\n  - id: default\n    acl: local\n    dnssec-signing: on\n`;
  const mirror = await startMirror([wanted("example.org.", 7)], template);
  expect(await update(mirror.server, "add www 300 A 192.0.2.1")).toBe("REFUSED");
  expect([await serialAt(mirror.server, "example.org"), await mirror.answer("example.org DNSKEY")]).toEqual([
    7,
    "NOERROR",
  ]);
});

test("a frozen zone waits for its thaw, and holds up no other", async () => {
  const mirror = await startMirror([wanted("a.test.", 1), wanted("b.test.", 1)]);
  const serials = () => Promise.all(["a.test", "b.test"].map((zone) => serialAt(mirror.server, zone)));
  await control(mirror.gateway, "zone-freeze a.test");
  await publish(edge, [wanted("a.test.", 2), wanted("b.test.", 2)]);
  await mirror.poll();
  expect(await serials()).toEqual([1, 2]);
  await control(mirror.gateway, "zone-thaw a.test");
  await mirror.poll();
  expect(await serials()).toEqual([2, 2]);
});

test("a new token needs no restart, a zone of the config wins, and a reload can remove the mirror", async () => {
  const mirror = await startMirror([wanted("a.test.", 1), wanted("b.test.", 1)]);
  mirror.server.write({ files: { "read.token": "wrong" } });
  await mirror.poll();
  expect((await mirror.status()).error).toContain("the read token is wrong");
  const own = "$TTL 300\n@ SOA ns admin 9 3600 600 86400 60\n@ NS ns.other.\n";
  mirror.server.write({ zones: { "a.test": own }, files: { "read.token": `${READ_TOKEN}\r\n` } });
  await mirror.gateway.reload();
  await expect.poll(async () => (await mirror.status()).error).toBeUndefined();
  expect(await serialAt(mirror.server, "a.test")).toBe(9);

  mirror.server.write({ zones: {} });
  await mirror.gateway.reload();
  expect(await serialAt(mirror.server, "a.test")).toBe(1);
  mirror.server.write({ config: "" });
  await mirror.gateway.reload();
  expect(await mirror.answer("b.test SOA")).toBe("REFUSED");
});

test("the API, the metrics and doctor give its version, its lag and its last error", async () => {
  const mirror = await startMirror([wanted("a.test.", 1)]);
  const { call } = mirror.gateway;
  const { head } = await publish(edge, [wanted("a.test.", 2)]);
  await control(mirror.gateway, "zone-refresh a.test");
  const findings = async () =>
    (await call("GET /api/v1/doctor")).body.findings.filter(({ cause }) => /^mirror/.test(cause));
  expect(await findings()).toEqual([]);

  mirror.proxy.target = undefined;
  await mirror.poll();
  const error = expect.stringContaining("cannot be reached");
  expect((await call("GET /api/v1/status")).body.mirrors).toMatchObject([
    { id: "edge", version: head.version, lag: POLL, error },
  ]);
  const metrics = (await call("GET /metrics")).body;
  for (const [name, value] of Object.entries({ up: 0, version: head.version, lag_seconds: POLL })) {
    expect(metrics).toContain(`sheetbend_mirror_${name}{provider="edge"} ${value}\n`);
  }
  expect(await findings()).toMatchObject([{ severity: "warning", cause: error }]);
  await mirror.clock.jump(600);
  expect(await findings()).toMatchObject([{ severity: "error", cause: expect.stringContaining("10 minutes ago") }]);
});

test("against a Worker without the read routes it says what to deploy", async () => {
  const mirror = await startMirror([wanted("a.test.", 1)]);
  mirror.proxy.target = `${edge.url}/nothing-here`;
  await mirror.poll();
  expect((await mirror.status()).error).toMatch(/an older Worker.*`sheetbend deploy`/);
});

test("a state of format 1 opens with no edge, and a later format is refused", async () => {
  const state = readFileSync(join(import.meta.dirname, "../fixtures/mirror-format-1.json"), "utf8");
  const config = mirrorConfig((await startProxy(undefined)).url);
  const startOn = (text) =>
    startInProcess({ api: true, config, files: { "read.token": READ_TOKEN, "providers/mirror-edge.json": text } });
  const { gateway, server } = await startOn(state);
  expect((await serverReport(gateway)).mirrors[0].version).toBe(JSON.parse(state).head.version);
  // The fixture has no journal beside it.
  expect([(await server.ask("a.test SOA")).rcode, (await server.ask("off.a.test SOA")).rcode]).toEqual([
    "SERVFAIL",
    "REFUSED",
  ]);
  await expect(startOn(state.replace('"format":1', '"format":2'))).rejects.toThrow(
    "has format 2, and this release reads",
  );
});

test("when the Worker runs out of CPU time, it asks for fewer pages at once", async () => {
  const mirror = await startMirror([]);
  mirror.proxy.mostPages = 2;
  await publish(edge, [wanted("a.test.", 1, hosts("x".repeat(50)))]);
  await mirror.poll();
  expect((await mirror.status()).fetchedPages).toBeGreaterThan(2);
  expect(await serialAt(mirror.server, "a.test")).toBe(1);
});
