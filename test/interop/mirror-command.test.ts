import { join } from "node:path";
import { expect, test } from "vitest";
import { apiSetup, TOKEN } from "../admin/http/api-client.ts";
import { mirrorConfig, publish, startMirrorCommand, startProxy } from "../authority/mirror/mirroring.ts";
import { wanted } from "../authority/publish/instrumented.ts";
import { startBrowser } from "../support/browser.ts";
import { serialAt } from "../support/dns-client.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { READ_TOKEN, startWorkerd } from "../support/workerd.ts";

const edge = await startWorkerd();
const env = { SHEETBEND_READ_TOKEN: READ_TOKEN };

test("one command serves the edge's zones, keeps a second out of its storage, and can be asked how it is", async () => {
  await publish(edge, [wanted("a.test.", 1)]);
  const mirror = await startMirrorCommand(edge.url);
  expect((await mirror.ask("ns.a.test A")).answer).toEqual(["ns.a.test. 300 A 192.0.2.53"]);
  await publish(edge, [wanted("a.test.", 2)]);
  await mirror.waitForZone("a.test", 2);
  await mirror.reload();

  const cwd = mirror.directory;
  const second = await runSheetbend(["mirror", edge.url, "--listen", "127.0.0.1@1", "--storage", "state"], {
    cwd,
    env,
  });
  expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining("another Sheetbend gateway is using") });
  const status = await runSheetbend(["zone-status", "-c", "state/mirror.conf"], { cwd });
  expect(status.stdout).toContain("serial: 2");
  expect(mirror.log).not.toMatch(/warning|error/);
  expect(mirror.log).not.toContain(READ_TOKEN);
});

test.each([
  ["http://dns.example.org", "127.0.0.1@53", env, "URL: the read token would travel in the clear; use https://"],
  [edge.url, "nowhere", env, '--listen: "nowhere"'],
  [
    edge.url,
    "127.0.0.1@53",
    { SHEETBEND_READ_TOKEN: "" },
    "there is no read token; put the Worker's in SHEETBEND_READ_TOKEN",
  ],
])("bad arguments are refused (%#)", async (url, listen, env, message) => {
  const outcome = await runSheetbend(["mirror", url, "--listen", listen, "--storage", scratchDirectory()], { env });
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
});

test("--force follows an edge that would otherwise be refused", async () => {
  await publish(edge, [wanted("a.test.", 3)]);
  const first = await startMirrorCommand(edge.url);
  await first.stop();
  const [empty, args] = [await startWorkerd(), ["--storage", join(first.directory, "state")]];
  const refusing = await startMirrorCommand(empty.url, { args });
  await refusing.waitForLog("the edge is empty");
  expect(await serialAt(refusing, "a.test")).toBe(3);
  await refusing.stop();
  const forced = await startMirrorCommand(empty.url, { args: [...args, "--force"] });
  await expect.poll(async () => (await forced.ask("a.test SOA")).rcode).toBe("REFUSED");
});

test("the console shows a mirror's version, and then its lag and its error", async () => {
  const { head } = await publish(edge, [wanted("a.test.", 4)]);
  const [proxy, { url, config, files }] = [await startProxy(edge.url), await apiSetup()];
  await startSheetbend({
    config: config + mirrorConfig(proxy.url, "    poll-interval: 1\n"),
    files: { ...files, "read.token": READ_TOKEN },
  });
  const page = await (await startBrowser()).newPage();
  await page.goto(url);
  await page.fill("[name=token]", TOKEN);
  await page.keyboard.press("Enter");
  const cells = () => page.locator("#mirrors td").allInnerTexts();
  await expect.poll(cells, { timeout: 20_000 }).toEqual([proxy.url, `${head.version}`, "in step", ""]);
  proxy.target = undefined;
  const failing = [
    proxy.url,
    `${head.version}`,
    expect.stringMatching(/^last in step/),
    expect.stringContaining("cannot be reached"),
  ];
  await expect.poll(cells, { timeout: 20_000 }).toEqual(failing);
});
