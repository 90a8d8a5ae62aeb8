import { once } from "node:events";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { scriptedPeer, startSecondary } from "../../authority/secondary/peers.ts";
import { configWith, update, zoneText } from "../../authority/update/updating.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";

const DAY = 86_400;
const zones = { "example.org": zoneText() };

test("a query waits for the UDP thread that replaces a dead one, and sees what changed meanwhile", async () => {
  const threads = [];
  const note = (worker) => worker.threadName === "udp" && threads.push(worker);
  process.on("worker", note);
  onTestFinished(() => void process.off("worker", note));
  const { server, clock, log } = await startInProcess({ config: configWith(), zones });
  for (const name of ["first", "second"]) {
    expect(threads).toHaveLength(1);
    const thread = threads.pop();
    await Promise.all([once(thread, "exit"), thread.terminate()]);
    expect(await update(server, `add ${name} 300 TXT x`)).toBe("NOERROR");
    const waiting = server.ask(`${name}.example.org TXT`, { timeout: 30_000 });
    await clock.advance(0.1);
    expect((await waiting).answer).toEqual([`${name}.example.org. 300 TXT "x"`]);
  }
  expect(log.filter((line) => line === "warning: a UDP thread ended, and another takes its place")).toHaveLength(2);
});

test("a second gateway on the same storage is refused, and touches no file of the first", async () => {
  const config = configWith({ "dnssec-signing": "on", "zonefile-sync": -1 }, "statistics:\n    totals-file: totals\n");
  const { server } = await startInProcess({ config, zones });
  await update(server, "add before 300 TXT x");
  const files = () =>
    readdirSync(server.directory, { recursive: true }).map((name) => {
      const { ino, size, mtimeMs } = statSync(join(server.directory, name));
      return { name, ino, size, mtimeMs };
    });
  const before = files();
  const second = readFileSync(server.configPath, "utf8").replace(`@${server.port}`, `@${await freePort()}`);
  const { code, stderr } = await runSheetbend(["serve", "-c", join(scratchDirectory({ second }), "second")]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("another Sheetbend gateway is using")]);
  expect(files()).toEqual(before);
  expect(await update(server, "present before TXT", "add after 300 TXT x")).toBe("NOERROR");
});

describe.each([
  ["forward", 40 * DAY],
  ["back", -40 * DAY],
])("when the clock jumps %s", (_, seconds) => {
  test("a secondary is no later than its refresh time in following its primary", async () => {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary);
    primary.serial = 2;
    await secondary.clock.jump(seconds);
    await secondary.clock.advance(1000);
    await expect.poll(secondary.serial).toBe(2);
  });

  test("a secondary without its primary still expires", async () => {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary);
    primary.down = true;
    await secondary.clock.jump(seconds);
    await secondary.pass(1000);
    await secondary.pass(5000);
    expect((await secondary.server.ask("ns.example.org")).rcode).toBe("SERVFAIL");
  });

  test("signatures are made valid for the new time, and serials made from the time only rise", async () => {
    const config = configWith({ "dnssec-signing": "on", "serial-policy": "unixtime" });
    const { server, clock } = await startInProcess({ config, zones });
    const soa = async () => (await server.ask("example.org SOA", { dnssec: true })).packet.answers;
    const isValid = async () => {
      const { answers } = (await server.ask("ns.example.org", { dnssec: true })).packet;
      const signatures = [...answers, ...(await soa())].filter(({ type }) => type === "RRSIG");
      return signatures.map(({ data }) => data.inception <= clock.now() && clock.now() < data.expiration);
    };
    const [{ data: before }] = await soa();
    await clock.jump(seconds);
    await clock.advance(15 * 60);
    await expect.poll(isValid).toEqual([true, true]);
    expect(await update(server, "add a 300 TXT x")).toBe("NOERROR");
    expect((await soa())[0].data.serial).toBeGreaterThan(before.serial + 1);
  });

  test("a zone file is written after its delay, neither sooner nor later", async () => {
    const { server, clock } = await startInProcess({ config: configWith({ "zonefile-sync": 60 }), zones });
    const isFiled = () => readFileSync(join(server.directory, "example.org.zone"), "utf8").includes("added");
    await update(server, "add added 300 TXT x");
    await clock.jump(seconds);
    await clock.advance(59);
    await server.ask("example.org SOA", { tcp: true });
    expect(isFiled()).toBe(false);
    await clock.advance(1);
    await expect.poll(isFiled).toBe(true);
  });
});
