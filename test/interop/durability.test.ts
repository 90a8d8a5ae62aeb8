import { existsSync, readFileSync, watch } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { BULK, configWith, update, zoneText } from "../authority/update/updating.ts";
import { serialAt } from "../support/dns-client.ts";
import { outputOf } from "../support/program.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { linesOf, zoneOf } from "../support/zones.ts";
import { kdig } from "./peers/tools.ts";

const CLIENTS = 4;

/** Sends updates, each of two records, until the server is gone. */
class UpdateStream {
  acknowledged = [];
  highestSerial = 0;
  #sent = 0;

  async run(server, afterEach = () => {}) {
    const client = async () => {
      for (;;) {
        const name = `h${this.#sent++}`;
        const rcode = await update(server, `add ${name} 300 TXT x`, `add ${name} 300 A 192.0.2.1`).catch(() => {});
        if (rcode === undefined) return;
        expect(rcode).toBe("NOERROR");
        this.acknowledged.push(name);
        afterEach();
        const soa = await server.ask("example.org SOA", { tcp: true }).catch(() => {});
        this.highestSerial = Math.max(this.highestSerial, soa?.packet.answers[0].data.serial ?? 0);
      }
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
    expect((await server.exited).signal).toBe("SIGKILL");
  }

  async expectKept(server) {
    expect(await serialAt(server, "example.org")).toBeGreaterThanOrEqual(this.highestSerial);
    const zone = await kdig(server, "example.org", "AXFR");
    const namesWith = (type) =>
      Array.from(zone.matchAll(new RegExp(`^(h\\d+)\\S+\\s+300\\s+IN\\s+${type}\\s`, "gm")), ([, name]) => name);
    expect(namesWith("TXT")).toEqual(expect.arrayContaining(this.acknowledged));
    expect(namesWith("A")).toEqual(namesWith("TXT"));
    expect(server.log).not.toMatch(/(warning|error): /);
  }
}

test.each([
  { title: "the defaults", options: {}, kills: 5 },
  { title: "a signed zone and no file writes", options: { "zonefile-sync": -1, "dnssec-signing": "on" }, kills: 3 },
  { title: "no journal", options: { "journal-content": "none" }, kills: 3 },
])("SIGKILL in a stream of updates loses none that was acknowledged, with $title", async ({ options, kills }) => {
  const server = await startSheetbend({ config: configWith(options), zones: { "example.org": zoneText() } });
  const stream = new UpdateStream();
  for (let round = 0; round < kills; round++) {
    const last = stream.acknowledged.length + 15 + 13 * round;
    await stream.run(server, () => stream.acknowledged.length >= last && server.signal("SIGKILL"));
    await stream.expectKept(await server.start());
  }
});

test("SIGKILL while a large zone's file is being written leaves a whole file, and no false hand edit", async () => {
  const server = await startSheetbend({ config: configWith(), zones: { "example.org": zoneText(1, BULK) } });
  const stream = new UpdateStream();
  const filed = () => zoneOf(readFileSync(join(server.directory, "example.org.zone"), "utf8"));
  // At the first bytes of the new file, and at its rename.
  for (const trigger of [".example.org.zone.sync.tmp", "example.org.zone", ".example.org.zone.sync.tmp"]) {
    const watcher = watch(server.directory, (_, name) => name === trigger && server.signal("SIGKILL"));
    await stream.run(server).finally(() => watcher.close());
    expect(linesOf(filed()).filter((line) => line.startsWith("bulk"))).toHaveLength(2400);
    await stream.expectKept(await server.start());
    const serial = await serialAt(server, "example.org");
    await expect.poll(() => filed().serial).toBe(serial);
  }
  expect(stream.acknowledged).not.toEqual([]);
  expect(existsSync(join(server.directory, ".example.org.zone.sync.tmp"))).toBe(false);
});

const hasText = async (server, name) => (await server.ask(`${name}.example.org TXT`)).answer.length > 0;

async function expectOnlyUpdatesToFail(server) {
  const since = server.log.length;
  expect(await update(server, "add refused 300 TXT x")).toBe("SERVFAIL");
  await server.waitForLog(/not applied: cannot write the journal .*; \w+/, since);
  expect([await hasText(server, "before"), await hasText(server, "refused")]).toEqual([true, false]);
}

async function expectRecovery(server) {
  expect(await update(server, "add after 300 TXT x"), server.log).toBe("NOERROR");
  await server.stop("SIGKILL");
  await server.start();
  expect(await Promise.all(["before", "refused", "after"].map((name) => hasText(server, name)))).toEqual([
    true,
    false,
    true,
  ]);
}

const UNSYNCED = { config: configWith({ "zonefile-sync": -1 }), zones: { "example.org": zoneText() } };

// A limit on the size of the process's files stands in for a full disk, which would take a mount.
const limitFiles = (server, bytes) => outputOf(["prlimit", "--pid", `${server.pid}`, `--fsize=${bytes}:`]);

test("with no room to write, updates fail and answers go on, until there is room again", async () => {
  const server = await startSheetbend(UNSYNCED);
  await update(server, "add before 300 TXT x");
  await limitFiles(server, 0);
  await expectOnlyUpdatesToFail(server);
  await limitFiles(server, "unlimited");
  await expectRecovery(server);
});

test("a server starts from its journal with no room to write", async () => {
  const server = await startSheetbend({ ...UNSYNCED, wrapper: ["prlimit", "--fsize=0:"] });
  await limitFiles(server, "unlimited");
  await update(server, "add before 300 TXT x");
  await server.stop();
  await expectOnlyUpdatesToFail(await server.start());
  await limitFiles(server, "unlimited");
  await expectRecovery(server);
});

test("a zone file that has no room stays as it was", async () => {
  const text = zoneText(1, BULK.split("\n", 1000).join("\n"));
  const server = await startSheetbend({
    config: configWith({ "journal-content": "none" }),
    zones: { "example.org": text },
  });
  await limitFiles(server, 100_000);
  expect(await update(server, "add a 300 TXT x")).toBe("SERVFAIL");
  expect(readFileSync(join(server.directory, "example.org.zone"), "utf8")).toBe(text);
  expect(existsSync(join(server.directory, ".example.org.zone.commit.tmp"))).toBe(false);
});

test.each(["SIGTERM", "SIGKILL"])("a server starts from read-only storage after %s", async (signal) => {
  // Root heeds permissions only without this capability.
  const wrapper = process.getuid() === 0 ? ["setpriv", "--bounding-set=-dac_override"] : [];
  const server = await startSheetbend({ ...UNSYNCED, wrapper });
  await update(server, "add before 300 TXT x");
  await server.stop(signal);
  await outputOf(["chmod", "-R", "a-w", server.directory]);
  try {
    await expectOnlyUpdatesToFail(await server.start());
  } finally {
    await outputOf(["chmod", "-R", "u+w", server.directory]);
  }
  await expectRecovery(server);
});
