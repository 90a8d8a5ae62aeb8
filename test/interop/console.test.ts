import { chmodSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { apiSetup, TOKEN } from "../admin/http/api-client.ts";
import { startBrowser } from "../support/browser.ts";
import { atEnd } from "../support/cleanup.ts";
import { freePort } from "../support/ports.ts";
import { run } from "../support/program.ts";
import { CHECKOUT, startDev, startSheetbend } from "../support/sheetbend.ts";
import { APEX } from "../support/zones.ts";

const MARKUP = "<img src=x onerror=alert(1)><b>bold</b>";
const READ_TOKEN = "a1b2c3d4e5f6";
const { url, call, config, files } = await apiSetup();
const edgeSecrets = { SHEETBEND_READ_TOKEN: "0f1e2d3c4b5a69788796a5b4c3d2e1f0" };
const server = await startDev({
  env: edgeSecrets,
  files: { ...files, "read.token": READ_TOKEN, "ads.txt": "||ads.test^\n" },
  config: `${config}    read-token-file: read.token
blocklist:
  - id: ads
    file: ads.txt
resolver:
  - id: own
    type: authoritative
  - id: dead
    type: forward
    host: 127.0.0.1@${await freePort()}
    max-errors: 0
    blocklist: ads
zone:
  - domain: a.test
    dnssec-signing: on
    alias: copy.test
  - domain: "<i>.test"
    file: b.test.zone
  - domain: broken.test
`,
  zones: {
    "a.test": `${APEX}ns 60 A 192.0.2.1\n*.any 60 TXT "${MARKUP}"\n`,
    "b.test": `${APEX}ns 60 A 192.0.2.1\n$GENERATE 100-219 h$ 60 A 192.0.2.$\n`,
    "broken.test": `${APEX}www 60 A "${MARKUP}"\n`,
  },
});
for (const file of ["admin.token", "read.token"]) chmodSync(join(server.directory, file), 0o600);

const browser = await startBrowser();
const page = await browser.newPage();
page.setDefaultTimeout(10_000);
const requests: string[] = [];
const errors: string[] = [];
page.on("request", (request) => requests.push(request.url()));
page.on("pageerror", (error) => errors.push(error.message));

const open = (view: string) => page.goto(`${url}/#/${view}`);
const textOf = (selector: string) => expect.poll(() => page.locator(selector).textContent());
const press = (name: string) => page.getByRole("button", { name, exact: true }).last().click();
const fill = (label: string, text: string) => page.getByLabel(label, { exact: true }).fill(text);
const cellsOf = (table: string, hasText: string) =>
  page.locator(`${table} tr`, { hasText }).locator("td").allTextContents();
const served = async (name: string) =>
  (await call(`GET /api/v1/zones/a.test/rrsets?search=${name}&type=A`)).body.rrsets[0]?.data;
const setAddress = (owner: string, address: string) =>
  call("PATCH /api/v1/zones/a.test/records", { body: { rrsets: [{ owner, type: "A", ttl: 60, data: [address] }] } });
const DATA = "Data, one record a line";

async function signIn(token: string): Promise<void> {
  await page.locator("[name=token]").fill(token);
  await page.keyboard.press("Enter");
}

test("the page shows nothing before the right token", async () => {
  await open("");
  await signIn("wrong");
  await textOf("#sign-in-problem").toBe("That is not the server's token.");
  await signIn(READ_TOKEN);
  await textOf("#sign-in-problem").toBe("That token reads only the metrics and the status.");
  expect(await page.content()).not.toContain("a.test");
  await signIn(TOKEN);
  await textOf("#health").toBe("1 problem");
});

test("a zone that does not load has its file, line and cause", async () => {
  await textOf("#problems").toMatch(/broken\.test\.zone:3: A address .* is not an IPv4 address/);
});

describe("records", () => {
  test("they come in pages, and are found from the keyboard", async () => {
    await page.getByRole("link", { name: "\\<i\\>.test." }).click();
    await textOf("#records").toContain("h147");
    await press("Next");
    await textOf("#records tbody tr:first-child").toContain("h148");
    await page.keyboard.type("/192.0.2.219");
    await expect.poll(() => page.locator("#records td:first-child").allTextContents()).toEqual(["h219"]);
  });

  test("an error is shown at its field, and the difference before the change", async () => {
    await open("zones/a.test.");
    await press("Add");
    await page.keyboard.type("www.elsewhere.");
    for (let field = 0; field < 3; field++) await page.keyboard.press("Tab");
    await page.keyboard.type("192.0.2.2\n192.0.2.300");
    await press("Review");
    await textOf("#owner-fault").toContain("outside the zone");
    await fill("Name", "www");
    await press("Review");
    await textOf("#data-fault").toMatch(/^Record 2: .*192\.0\.2\.300/);
    await fill(DATA, "192.0.2.2");
    await page.getByRole("button", { name: "Review" }).dblclick({ delay: 100 });
    await textOf("dialog .difference").toBe("+ www 3600 A 192.0.2.2");
    expect(await served("www")).toBeUndefined();
    await press("Apply");
    await textOf("#records").toContain("192.0.2.2");
  });

  test("adding to a set keeps what it has", async () => {
    await press("Add");
    await fill("Name", "www");
    await fill(DATA, "192.0.2.3");
    await press("Review");
    await press("Apply");
    await expect.poll(() => served("www")).toEqual(["192.0.2.2", "192.0.2.3"]);
    await textOf("#records").toContain("192.0.2.3");
  });

  test("somebody who was quicker is not overwritten unseen", async () => {
    await press("Edit www A");
    await fill(DATA, "192.0.2.4");
    await press("Review");
    await textOf("dialog ins").toContain("192.0.2.4");
    await setAddress("www", "192.0.2.5");
    await press("Apply");
    await textOf("dialog").toMatch(/Somebody else has changed.*60 192\.0\.2\.5/);
    expect(await served("www")).toEqual(["192.0.2.5"]);
    await press("Review");
    await textOf("dialog del").toBe("− www 60 A 192.0.2.5");
    await press("Apply");
    await textOf("#records").toContain("192.0.2.4");
  });

  test("a deletion is in the history, without signatures, and can be undone", async () => {
    await press("Delete www A");
    await press("Delete");
    await expect.poll(() => served("www")).toBeUndefined();
    await open("zones/a.test./history");
    await textOf(".versions li:first-child").toMatch(/API from 127\.0\.0\.1Undo− www 3600 A 192\.0\.2\.4$/);
    await page.locator(".versions button").first().click();
    await textOf("dialog ins").toBe("+ www 3600 A 192.0.2.4");
    await press("Undo");
    await textOf(".versions li:first-child").toContain("undo of");
    expect(await served("www")).toEqual(["192.0.2.4"]);
  });

  test("a zone that cannot be edited says where it comes from", async () => {
    await open("zones/copy.test.");
    await textOf("#records").toContain("The zone is an alias of a.test.");
    expect(await page.locator("main button:visible").count()).toBe(0);
  });
});

test("a zone has its serial on the gateway and at the edge", async () => {
  const { serial } = (await call("GET /api/v1/zones/a.test")).body;
  await open("zones/a.test./serials");
  await expect
    .poll(() => cellsOf("#serials", "The edge"))
    .toEqual(["The edge", `${serial}`, "up to date", expect.any(String)]);
  await open("");
  await expect
    .poll(() => cellsOf("#zones", "a.test."))
    .toEqual(["a.test.", "primary", `${serial}`, `${serial}`, "waits for its DS"]);
});

test("the DS is the one that the zone's key has, and confirming it ends the steps", async () => {
  const dnskeys = await run(["dig", "@127.0.0.1", "-p", `${server.port}`, "a.test", "DNSKEY"]);
  const { stdout } = await run(["dnssec-dsfromkey", "-f", "-", "a.test"], { input: dnskeys.stdout });
  await page.getByRole("link", { name: "waits for its DS" }).first().click();
  await textOf("[aria-current=step]").toBe("Give the DS to the registrar");
  expect((await page.locator("#ds code").allTextContents()).slice(0, 4)).toEqual(stdout.trim().split(" ").slice(3));
  await press("The parent serves the DS");
  await press("Confirm");
  await textOf("#steps").toContain("Nothing to do");
});

test("the chart tells SERVFAIL from the rest", async () => {
  await Promise.all(Array.from({ length: 30 }, () => server.ask("broken.test A")));
  await open("traffic");
  await textOf("#legend").toMatch(/SERVFAIL (0\.\d|[1-9]).*other 0$/);
});

test("blocked names are counted by every thread, and listed", async () => {
  for (let i = 0; i < 4; i++) await server.ask("x.ads.test A", { tcp: i === 3 });
  await textOf("#blocked").toMatch(/^Queries blocked4List ads1 rule.*x\.ads\.test\./);
});

test("an upstream is not up before it is asked, and one that is down is a problem", async () => {
  await textOf("#upstreams .pill").toBe("never asked");
  await server.ask("elsewhere.test A");
  await textOf("#upstreams .pill").toBe("down");
  await textOf("#health").toBe("2 problems");
});

test("markup in a record, a name, a finding or a log line stays text", async () => {
  const staysText = async (selector: string): Promise<void> => {
    await textOf(selector).toContain(MARKUP);
    expect(await page.locator(":is(main, dialog) :is(img, b, i)").count()).toBe(0);
  };
  await open("");
  await staysText("#problems");
  await open("log");
  await page.getByLabel("Severity").selectOption("error");
  await fill("Filter the log", "ONERROR");
  await expect.poll(() => page.locator("#log li").count()).toBe(1);
  await staysText("#log");
  await open("explain");
  await fill("Name", "x.any.a.test");
  await fill("Type", "txt");
  await page.keyboard.press("Enter");
  await staysText("#explanation");
  await open("zones/a.test.");
  await staysText("#records");
  await press("Delete *.any TXT");
  await staysText("dialog .difference");
  await press("Delete");
  await textOf("#records").not.toContain(MARKUP);
  await open("zones/a.test./history");
  await staysText("#history");
});

test("a page of another origin can neither read nor change anything, even with the token", async () => {
  const port = await freePort();
  const elsewhere = createServer((_, response) => response.end("another origin")).listen(port, "127.0.0.1");
  atEnd(() => elsewhere.close().closeAllConnections());
  const other = await browser.newPage();
  await other.goto(`http://127.0.0.1:${port}/`);
  const outcomes = await other.evaluate(
    async ([url, token]) => {
      const headers = { authorization: `Bearer ${token}` };
      const body = JSON.stringify({ rrsets: [{ owner: "www", type: "A", data: [] }] });
      const settled = await Promise.allSettled([
        fetch(`${url}/api/v1/status`, { headers }),
        fetch(`${url}/api/v1/zones/a.test/records`, { method: "PATCH", headers, body }),
        fetch(`${url}/api/v1/shutdown`, { method: "POST", mode: "no-cors", headers, credentials: "include" }),
      ]);
      return settled.map(({ status }) => status);
    },
    [url, TOKEN],
  );
  await other.close();
  expect(outcomes).toEqual(["rejected", "rejected", "rejected"]);
  expect(await served("www")).toEqual(["192.0.2.4"]);
});

test("a mirror's console has its version, and offers no edit", async () => {
  const api = await apiSetup();
  const provider = `provider:\n  - id: edge\n    type: edge\n    url: ${new URL(server.dohUrl).origin}\n`;
  const mirror = await startSheetbend({ env: edgeSecrets, files: api.files, config: api.config + provider });
  const tab = await browser.newPage();
  await tab.goto(api.url);
  await tab.locator("[name=token]").fill(TOKEN);
  await tab.keyboard.press("Enter");
  await expect
    .poll(() => tab.locator("#mirrors td").allTextContents())
    .toEqual([expect.any(String), expect.stringMatching(/^[1-9]/), "in step", ""]);
  await tab.getByRole("link", { name: "a.test.", exact: true }).click();
  await expect.poll(() => tab.locator("#records").textContent()).toContain("The zone is mirrored from the edge");
  await tab.close();
  await mirror.stop();
});

test("every view fits a phone, and follows dark mode", async () => {
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.setViewportSize({ width: 360, height: 740 });
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await background()).not.toBe(light);
  const views = {
    "": "#zones td",
    traffic: "#upstreams td",
    log: "#log li",
    "zones/a.test./records": "#records td",
    "zones/a.test./history": "#history li",
    "zones/a.test./serials": "#serials td",
    "zones/a.test./dnssec": "#ds code",
  };
  for (const [view, content] of Object.entries(views)) {
    await open(view);
    await page.locator(content).first().waitFor();
    expect([view, await page.evaluate(() => document.documentElement.scrollWidth)]).toEqual([view, 360]);
  }
});

test("it has asked no other origin, put the token in no URL and had no error", () => {
  expect(requests.filter((request) => !request.startsWith(`${url}/`) || request.includes(TOKEN))).toEqual([]);
  expect(errors).toEqual([]);
});

test("promtool accepts the metrics, which have every family", async () => {
  const { body } = await call("GET /metrics", { token: READ_TOKEN });
  expect(await run(["promtool", "check", "metrics"], { input: body })).toMatchObject({ code: 0, stderr: "" });
  for (const line of [
    /^sheetbend_queries_total\{transport="udp",rcode="SERVFAIL"\} [1-9]/m,
    /^sheetbend_answer_duration_seconds_bucket\{path="udp",le="\+Inf"\} [1-9]/m,
    /^sheetbend_answer_duration_seconds_count\{path="resolver"\} [1-9]/m,
    /^sheetbend_zone_serial\{zone="\\\\<i\\\\>.test."\} 1$/m,
    /^sheetbend_transfers_total\{direction="outgoing",type="AXFR",result="ok"\} 0$/m,
    /^sheetbend_upstream_up\{resolver="dead",server=".*"\} 0$/m,
    /^sheetbend_zone_signature_expiry_seconds\{zone="a.test."\} 1\d{6}$/m,
    /^sheetbend_edge_lag_seconds\{zone="\\\\<i\\\\>.test."\} 0$/m,
  ]) {
    expect(body).toMatch(line);
  }
});

test("the alert rules and the dashboard name only metrics that there are", async () => {
  const { body } = await call("GET /metrics");
  const texts = ["prometheus-alerts.yml", "grafana-dashboard.json"].map((file) =>
    readFileSync(join(CHECKOUT, "conf", file), "utf8"),
  );
  const names = new Set(texts.join().match(/sheetbend_\w+/g));
  // This server is neither a secondary nor a mirror.
  expect([...names].filter((name) => !new RegExp(`^${name}[ {]`, "m").test(body))).toEqual([
    "sheetbend_zone_expiry_seconds",
    "sheetbend_mirror_lag_seconds",
  ]);
});

test("the page says when the server has gone", async () => {
  await server.stop();
  await textOf("#health").toBe("No answer from the server");
});
