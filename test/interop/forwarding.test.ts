import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { selfSignedCertificate } from "../client/certificate.ts";
import { addressIn, forwardTo, OWN, RD, resolvers } from "../resolver/upstreams.ts";
import { ask } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { serverReport } from "../support/operator.ts";
import { freePort } from "../support/ports.ts";
import { runSheetbend } from "../support/sheetbend.ts";
import { startWorkerd } from "../support/workerd.ts";
import { APEX } from "../support/zones.ts";
import { startDohUpstream } from "./peers/doh-upstream.ts";
import { curl, dig, kdig } from "./peers/tools.ts";

const [ONE, TWO, OURS] = ["192.0.2.1", "192.0.2.2", "192.0.2.9"];
const far = (address) => ({ "far.test": `${APEX}ns 300 A ${address}\n* 300 A ${address}\n` });
const big = Array.from({ length: 10 }, (_, i) => `big 300 TXT ${String(i).repeat(200)}\n`).join("");
const zones = { "example.org": `${APEX}ns 300 A ${OURS}\nwww 300 A ${OURS}\nout 300 CNAME cdn.far.test.\n${big}` };
const SECRET = "a-secret-of-some-length";
const [one, two] = await Promise.all([startDohUpstream(far(ONE)), startDohUpstream(far(TWO))]);
const upstreams = { SHEETBEND_FORWARD_TO: `${one.dohUrl}, ${two.dohUrl}` };

let names = 0;
/** A new name each time, so that no cache answers. */
const askFar = async (server) => addressIn(await ask(server, `n${names++}.far.test`, RD));
const askFarMany = (server, count) => Promise.all(Array.from({ length: count }, () => askFar(server)));

async function whileFrozen(server, work) {
  server.signal("SIGSTOP");
  await work().finally(() => server.signal("SIGCONT"));
}

async function startEdge(variables) {
  const edge = await startWorkerd({ variables });
  const { server, gateway } = await startInProcess({ zones });
  await gateway.stop();
  server.write({ config: edge.config });
  expect((await runSheetbend(["publish", "-c", server.configPath], { env: edge.env })).code).toBe(0);
  return edge;
}

test("on the gateway, a frozen upstream loses no query, is soon skipped, and returns by itself", async () => {
  const config = resolvers({ own: OWN, one: forwardTo(one), two: forwardTo(two) });
  const { gateway, server, clock } = await startInProcess({ config, api: true });
  const first = async () => (await serverReport(gateway)).upstreams[0];
  expect(await askFar(server)).toBe(ONE);
  await whileFrozen(one, async () => {
    expect(await askFarMany(server, 10)).toEqual(Array(10).fill(TWO));
    expect(await askFarMany(server, 10)).toEqual(Array(10).fill(TWO));
    expect(await first()).toMatchObject({ up: false, queries: 11 });
  });
  await clock.advance(5);
  await expect.poll(async () => (await first()).up).toBe(true);
  expect(await askFar(server)).toBe(ONE);
});

describe("a Worker with a secret", () => {
  let edge;
  let base;
  let secretUrl;
  beforeAll(async () => {
    edge = await startEdge({ ...upstreams, SHEETBEND_FORWARD_SECRET: SECRET });
    base = `${edge.url}/forward/${SECRET}`;
    secretUrl = `${base}/dns-query`;
  });

  test("forwards only under the secret, and only when asked to recurse", async () => {
    expect(await ask(edge.dohUrl, "a.far.test", RD)).toMatchObject({ rcode: "REFUSED", flags: ["RD"] });
    expect(await ask(secretUrl, "a.far.test", RD)).toMatchObject({ rcode: "NOERROR", flags: ["RD", "RA"] });
    expect((await ask(secretUrl, "a.far.test")).rcode).toBe("REFUSED");
    for (const wrong of ["x", `${SECRET}x`, SECRET.toUpperCase()]) {
      expect((await fetch(`${edge.url}/forward/${wrong}/resolve?name=a.far.test`)).status).toBe(404);
    }
    const response = await fetch(`${base}/resolve?name=a.far.test`);
    expect(response.headers.get("cache-control")).toMatch(/^private, /);
    expect((await response.json()).Answer[0].data).toBe(ONE);
  });

  test("answers from its zones first, and follows a CNAME that leaves them", async () => {
    expect(await ask(secretUrl, "no.example.org", RD)).toMatchObject({ rcode: "NXDOMAIN", flags: ["AA", "RD", "RA"] });
    expect(addressIn(await ask(secretUrl, "out.example.org", RD))).toBe(ONE);
    expect((await ask(secretUrl, "refused-by-both.test", RD)).rcode).toBe("SERVFAIL");
  });

  test("is relayed to port 53 by a gateway with no zones, cut to size for UDP", async () => {
    const { server, gateway } = await startInProcess({
      api: true,
      config: resolvers({ edge: { type: "edge", url: edge.url } }),
    });
    expect(await server.ask("www.example.org")).toMatchObject({
      flags: ["AA"],
      answer: [`www.example.org. 300 A ${OURS}`],
    });
    expect(await server.ask("no.example.org")).toMatchObject({ flags: ["AA"], rcode: "NXDOMAIN" });
    expect(await server.ask("big.example.org TXT")).toMatchObject({ flags: ["AA", "TC"], answer: [] });
    expect((await server.ask("big.example.org TXT", { tcp: true })).answer).toHaveLength(10);
    expect((await server.ask("a.far.test", RD)).rcode).toBe("REFUSED");

    server.write({ config: resolvers({ edge: { type: "edge", url: edge.url }, two: forwardTo(two) }) });
    await gateway.reload();
    expect(await askFar(server)).toBe(TWO);

    server.write({ config: resolvers({ edge: { type: "edge", url: base } }) });
    await gateway.reload();
    expect(await askFar(server)).toBe(ONE);
    expect(JSON.stringify((await serverReport(gateway)).upstreams)).not.toContain(SECRET);
  });

  test("loses no query to a frozen upstream, and takes it back by itself", async () => {
    await whileFrozen(one, async () => expect(await askFarMany(secretUrl, 10)).toEqual(Array(10).fill(TWO)));
    // It would answer now, so it is being skipped.
    expect(await askFar(secretUrl)).toBe(TWO);
    await expect.poll(() => askFar(secretUrl), { interval: 250 }).toBe(ONE);
  });
});

test("a Worker that is opened on purpose forwards for all, and a short secret opens nothing", async () => {
  const edge = await startEdge({ ...upstreams, SHEETBEND_FORWARD_OPEN: "on", SHEETBEND_FORWARD_SECRET: "short" });
  expect(await askFar(edge.dohUrl)).toBe(ONE);
  expect((await fetch(`${edge.url}/forward/short/resolve?name=a.far.test`)).status).toBe(404);
});

describe("the gateway's encrypted listeners", async () => {
  const [tls, https] = [{ port: await freePort() }, { port: await freePort() }];
  const { cert, key } = selfSignedCertificate();
  const listeners = `server:\n    listen-tls: 127.0.0.1@${tls.port}\n    listen-https: 127.0.0.1@${https.port}\n    cert-file: crt\n    key-file: key\n`;
  const config = listeners + resolvers({ own: OWN, two: forwardTo(two) });
  const { server } = await startInProcess({ config, zones, files: { crt: cert, key } });
  const ca = join(server.directory, "crt");

  test.each([
    ["kdig +tls", kdig, tls],
    ["kdig +https", kdig, https],
    ["kdig +https-get", kdig, https],
    ["dig +tls", dig, tls],
    ["dig +https", dig, https],
    ["dig +https-get", dig, https],
  ])("answer %s", async (command, tool, server) => {
    const options = [`+tls-ca=${ca}`, "+tls-hostname=dns.example", command.split(" ")[1], "+short"];
    const printed = await tool(server, ...options, "www.example.org", "a.far.test");
    expect(printed.trim().split(/\s+/)).toEqual([OURS, TWO]);
  });

  test("are announced at _dns.resolver.arpa", async () => {
    const printed = await dig(server, "_dns.resolver.arpa", "SVCB", "+noall", "+answer", "+additional");
    expect(
      printed
        .trim()
        .split("\n")
        .map((line) => line.split(/\s+/).slice(3).join(" ")),
    ).toEqual([
      `SVCB 1 dns.example. alpn="h2" port=${https.port} ipv4hint=127.0.0.1 key7="/dns-query{?dns}"`,
      `SVCB 2 dns.example. alpn="dot" port=${tls.port} ipv4hint=127.0.0.1`,
      "A 127.0.0.1",
    ]);
  });

  test.each(["--http1.1", "--http2"])("answer curl %s", async (version) => {
    const printed = await curl(version, "--cacert", ca, `https://127.0.0.1:${https.port}/resolve?name=a.far.test`);
    expect(JSON.parse(printed).Answer[0].data).toBe(TWO);
  });
});
