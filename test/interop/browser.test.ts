import { createServer } from "node:http";
import { connect } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { expect, test } from "vitest";
import { selfSignedCertificate } from "../client/certificate.ts";
import { listen } from "../client/scripted-servers.ts";
import { startBrowser } from "../support/browser.ts";
import { startDev } from "../support/sheetbend.ts";
import { APEX } from "../support/zones.ts";

const { dohUrl } = await startDev({
  zones: { "ours.test": `${APEX}ns 300 A 192.0.2.53\nwww 300 A 127.0.0.1\n` },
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
