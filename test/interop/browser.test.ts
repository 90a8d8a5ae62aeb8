import { createServer } from "node:http";
import { connect } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { expect, test } from "vitest";
import { selfSignedCertificate } from "../client/certificate.ts";
import { listen } from "../client/scripted-servers.ts";
import { OWN, resolvers } from "../resolver/upstreams.ts";
import { startBrowser } from "../support/browser.ts";
import { startDev } from "../support/sheetbend.ts";
import { APEX } from "../support/zones.ts";
import { startDohUpstream } from "./peers/doh-upstream.ts";

const SECRET = "a-secret-of-some-length";
const upstream = await startDohUpstream({ "far.test": `${APEX}* 300 A 127.0.0.1\n` });
const { dohUrl } = await startDev({
  env: { SHEETBEND_FORWARD_SECRET: SECRET },
  files: { "ads.txt": "0.0.0.0 ads.far.test\n" },
  config: `zone:
  - domain: ours.test
  - domain: home.test
    edge-publish: private
blocklist:
  - id: ads
    file: ads.txt
${resolvers({ own: OWN, far: { type: "forward", url: upstream.dohUrl, blocklist: "ads" } })}`,
  zones: {
    "home.test": `${APEX}nas 300 A 127.0.0.1\n`,
    "ours.test": `${APEX}ns 300 A 192.0.2.53\nwww 300 A 127.0.0.1\n`,
  },
});

// Chromium takes only an https URL. This ends TLS in front of workerd, as Cloudflare does.
const certificate = selfSignedCertificate();
const front = createTlsServer(certificate, (client) => {
  const worker = connect(Number(new URL(dohUrl).port), "127.0.0.1");
  client.on("error", () => worker.destroy()).pipe(worker);
  worker.on("error", () => client.destroy()).pipe(client);
});
const edge = `https://127.0.0.1:${await listen(front)}`;
const sitePort = await listen(
  createServer(({ headers }, response) => response.setHeader("content-type", "text/html").end(`<h1>${headers.host}`)),
);
const browser = await startBrowser({ secureDns: `${edge}/dns-query`, trust: certificate.cert });

test("Chromium, with the Worker as its only DNS server, loads a page by a name of ours and by no other", async () => {
  const page = await browser.newPage();
  await page.goto(`http://www.ours.test:${sitePort}/`);
  expect(await page.textContent("h1")).toBe(`www.ours.test:${sitePort}`);
  await expect(page.goto(`http://missing.ours.test:${sitePort}/`)).rejects.toThrow("ERR_NAME_NOT_RESOLVED");
});

test("a page on another origin calls the JSON API, with and without a preflight", async () => {
  const page = await browser.newPage();
  await page.goto(`http://www.ours.test:${sitePort}/`);
  const call = (path, headers) =>
    page.evaluate(([url, headers]) => fetch(url, { headers }).then((reply) => reply.json()), [edge + path, headers]);
  const found = { Status: 0, Answer: [{ name: "ns.ours.test.", data: "192.0.2.53" }] };
  expect(await call("/resolve?name=ns.ours.test", {})).toMatchObject(found);
  const unusual = { accept: "application/dns-json", "x-requested-with": "fetch" };
  expect(await call("/dns-query?name=ns.ours.test", unusual)).toMatchObject(found);
  expect(await call("/resolve", {})).toEqual({ error: expect.stringContaining("name parameter is missing") });
});

test("with the URL of the device page, it opens a forwarded name and a private one, and not a blocked one", async () => {
  const visitor = await browser.newPage();
  await expect(visitor.goto(`http://nas.home.test:${sitePort}/`)).rejects.toThrow(/ERR_NAME_/);
  const guide = await browser.newPage();
  await guide.goto(`${edge}/forward/${SECRET}/`);
  // Behind the front, the Worker does not know of TLS.
  const secureDns = (await guide.textContent("code")).replace("http:", "https:");
  const page = await (await startBrowser({ secureDns, trust: certificate.cert })).newPage();
  for (const name of ["www.far.test", "nas.home.test"]) {
    await page.goto(`http://${name}:${sitePort}/`);
    expect(await page.textContent("h1")).toBe(`${name}:${sitePort}`);
  }
  await expect(page.goto(`http://ads.far.test:${sitePort}/`)).rejects.toThrow("ERR_NAME_NOT_RESOLVED");
});
