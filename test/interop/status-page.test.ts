import { expect, test } from "vitest";
import { apiSetup, TOKEN } from "../admin/http/api-client.ts";
import { startBrowser } from "../support/browser.ts";
import { freePort } from "../support/ports.ts";
import { run } from "../support/program.ts";
import { startDev } from "../support/sheetbend.ts";
import { APEX } from "../support/zones.ts";

const MARKUP = "<img src=x onerror=alert(1)><b>bold</b>";
const { url, call, config, files } = await apiSetup();
const server = await startDev({
  files,
  config: `${config}
resolver:
  - id: own
    type: authoritative
  - id: dead
    type: forward
    host: 127.0.0.1@${await freePort()}
    max-errors: 0
zone:
  - domain: a.test
    dnssec-signing: on
  - domain: "<i>.test"
    file: a.test.zone
`,
  zones: { "a.test": `${APEX}ns 60 A 192.0.2.1\n*.any 60 TXT "${MARKUP}"\n` },
});

const page = await (await startBrowser()).newPage();
const requests = [];
const errors = [];
page.on("request", (request) => requests.push(request.url()));
page.on("pageerror", (error) => errors.push(error.message));
const textOf = (selector) => page.locator(selector).textContent();

async function signIn(token) {
  await page.locator("[name=token]").fill(token);
  await page.keyboard.press("Enter");
}

test("the page shows nothing before the right token", async () => {
  await page.goto(url);
  await signIn("wrong");
  await expect.poll(() => textOf("#sign-in-problem")).toBe("That is not the server's token.");
  expect(await page.content()).not.toContain("a.test");
  await signIn(TOKEN);
  await expect.poll(() => textOf("#health")).toBe("Healthy");
});

test("each zone has its serial on the gateway and at the edge", async () => {
  const rrsets = [{ owner: "www", type: "A", ttl: 60, data: ["192.0.2.2"] }];
  const { serial } = (await call("PATCH /api/v1/zones/a.test/records", { body: { rrsets } })).body;
  const cells = () => page.locator("#zones tr", { hasText: "a.test." }).locator("td").allTextContents();
  await expect
    .poll(cells)
    .toEqual(["a.test.", "primary", `${serial}`, `${serial}`, expect.stringMatching(/^in 1\d d$/)]);
});

test("the DS is the one that the zone's key has", async () => {
  const dnskeys = await run(["dig", "@127.0.0.1", "-p", `${server.port}`, "a.test", "DNSKEY"]);
  const ds = await run(["dnssec-dsfromkey", "-f", "-", "a.test"], { input: dnskeys.stdout });
  expect((await textOf("#keys")).toUpperCase()).toContain(ds.stdout.trim().replace(" IN ", " ").toUpperCase());
  expect(await page.locator(".timeline").count()).toBe(2);
});

test("the chart follows the queries", async () => {
  const rate = async () => {
    await server.ask("none.a.test A");
    return textOf("#legend");
  };
  await expect.poll(rate).toMatch(/NXDOMAIN [1-9]/);
});

test("markup in a record or a name stays text", async () => {
  await page.locator("[name=name]").fill("x.any.a.test");
  await page.locator("[name=type]").fill("txt");
  await page.keyboard.press("Enter");
  await expect.poll(() => textOf("#explanation")).toContain(MARKUP);
  expect(await textOf("#explanation")).toContain("matches the wildcard *.any.a.test.");
  expect(await textOf("#zones")).toContain("\\<i\\>.test.");
  expect(await page.locator("main img, main b, main i").count()).toBe(0);
});

test("an upstream that is down is pointed out", async () => {
  await server.ask("elsewhere.test A");
  await expect.poll(() => textOf("#upstreams .pill")).toBe("down");
  expect(await textOf("#health")).toBe("Needs attention");
});

test("it fits a phone, and follows dark mode", async () => {
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.setViewportSize({ width: 360, height: 740 });
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  expect(await background()).not.toBe(light);
});

test("it has asked no other origin, put the token in no URL and had no error", () => {
  expect(requests.filter((request) => !request.startsWith(`${url}/`) || request.includes(TOKEN))).toEqual([]);
  expect(errors).toEqual([]);
});

test("promtool accepts the metrics, which have every family", async () => {
  const { body } = await call("GET /metrics");
  expect(await run(["promtool", "check", "metrics"], { input: body })).toMatchObject({ code: 0, stderr: "" });
  for (const line of [
    /^sheetbend_queries_total\{transport="udp",rcode="NXDOMAIN"\} [1-9]/m,
    /^sheetbend_zone_serial\{zone="\\\\<i\\\\>.test."\} 1$/m,
    /^sheetbend_transfers_total\{direction="outgoing",type="AXFR",result="ok"\} 0$/m,
    /^sheetbend_upstream_up\{resolver="dead",server=".*"\} 0$/m,
    /^sheetbend_zone_signature_expiry_seconds\{zone="a.test."\} 1\d{6}$/m,
    /^sheetbend_edge_lag_seconds\{zone="a.test."\} 0$/m,
  ]) {
    expect(body).toMatch(line);
  }
});

test("the page says when the server has gone", async () => {
  await server.stop();
  await expect.poll(() => textOf("#health")).toBe("No answer from the server");
});
