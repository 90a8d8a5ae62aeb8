import { existsSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Log } from "../../../gateway/platform/log/log.ts";
import { FakeClock } from "../../support/clock.ts";
import { startInProcess } from "../../support/gateway.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { APEX } from "../../support/zones.ts";

test("logs go by category and severity, files are reopened on reload, and the PID file lasts as long as the server", async () => {
  const server = await startSheetbend({
    config: `server:
    tcp-handshake-timeout: 3
log:
  - target: stdout
    server: info
  - target: zones.log
    zone: warning
  - target: all.log
    any: notice
  - target: no/such/directory.log
    any: error
`,
    zones: { "good.test": APEX, "bad.test": `${APEX}x A \u001b[2J` },
  });
  const path = (name) => join(server.directory, name);
  const read = (name) => readFileSync(path(name), "utf8");
  expect(read("knot.pid")).toBe(`${server.pid}\n`);
  expect(server.log).toContain("cannot open the log");
  expect(server.log).not.toContain("good.test");
  expect(read("zones.log")).toMatch(/^(\S+Z error: \[bad\.test\.\] [ -~]*\n)+$/);
  expect(read("all.log")).toMatch(/notice: .*tcp-handshake-timeout/);

  renameSync(path("zones.log"), path("zones.log.1"));
  const rotated = read("zones.log.1");
  await server.reload();
  expect([read("zones.log.1"), read("zones.log")]).toEqual([rotated, expect.stringContaining("bad.test")]);
  await server.stop();
  expect(existsSync(path("knot.pid"))).toBe(false);
});

test("with async-start, a zone is SERVFAIL until it has loaded", async () => {
  const zones = { "a.test": `${APEX}$GENERATE 1-200000 h$ A 192.0.2.1\n${";".repeat(300_000)}` };
  const { server } = await startInProcess({ config: "server:\n    async-start: on\n", zones });
  expect((await server.ask("a.test SOA")).rcode).toBe("SERVFAIL");
  await server.waitForZone("a.test");
});

test("a flood of lines about bad requests is counted, not written", async () => {
  const [clock, lines] = [new FakeClock(), []];
  const log = new Log(clock, ({ text }) => lines.push(text));
  for (let i = 0; i < 1000; i++) log.throttled("notice", { peer: "192.0.2.1@1" }, "one\ntwo");
  await clock.advance(10);
  expect(lines).toEqual([
    ...Array(100).fill("remote 192.0.2.1@1, one\\010two"),
    "900 more lines about bad requests were not logged",
  ]);
});
