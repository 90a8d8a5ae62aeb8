import { expect, test } from "vitest";
import { publish, startMirrorCommand } from "../authority/mirror/mirroring.ts";
import { wanted } from "../authority/publish/instrumented.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend } from "../support/sheetbend.ts";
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
