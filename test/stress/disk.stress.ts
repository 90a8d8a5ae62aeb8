// A real filesystem that fills up or is mounted read-only: a tmpfs, in a mount namespace that ends with the test.
import "../support/portable-udp.ts";
import { cpSync, readdirSync, readFileSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { remoteConfig } from "../authority/secondary/peers.ts";
import { BULK, configWith, update, zoneText } from "../authority/update/updating.ts";
import { serialAt } from "../support/dns-client.ts";
import { NameServer } from "../support/name-server.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, Program } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { gateway, runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { linesOf, zoneOf } from "../support/zones.ts";

/** A gateway, not yet started, with all its files on a disk of 16 MiB. */
async function onSmallDisk(options, { records = "", sections = "", under = [] } = {}) {
  const directory = scratchDirectory();
  const script = 'mount -t tmpfs -o size=16m tmpfs "$0" && echo mounted && exec sleep 900';
  const holder = new Program(["unshare", "--map-root-user", "--mount", "sh", "-c", script, directory]).spawn();
  await holder.waitForLog(/^mounted$/);
  const wrapper = ["nsenter", "--target", `${holder.pid}`, "--user", "--mount", "--preserve-credentials"];
  const zones = { "example.org": zoneText(1, records) };
  const setup = { config: configWith(options, sections), zones, wrapper: [...wrapper, ...under] };
  const server = new NameServer(gateway, { directory, port: await freePort() }, setup);
  onTestFinished(() => server.stop("SIGKILL").then(() => holder.stop()));
  const root = `/proc/${holder.pid}/root${directory}`;
  cpSync(directory, root, { recursive: true });
  const filler = join(root, "filler");
  const disk = {
    root,
    fill(bytesLeft = 0) {
      const { bavail, bsize } = statfsSync(root);
      writeFileSync(filler, Buffer.alloc(bavail * bsize - bytesLeft), { flag: "a" });
    },
    free: () => rmSync(filler),
    remount: (mode) => outputOf([...wrapper, "mount", "-o", `remount,bind,${mode}`, directory]),
    filed: () => linesOf(zoneOf(readFileSync(join(root, "example.org.zone"), "utf8"))),
    litter: () => readdirSync(root, { recursive: true }).filter((name) => /\.(tmp|new)$/.test(name)),
  };
  const control = (...args) => runSheetbend([...args, "-b", "-s", join(root, "knot.sock")]);
  return { server, disk, control };
}

const add = (server, name) => update(server, `add ${name} 300 TXT ${`${"x".repeat(250)} `.repeat(20).trim()}`);
const has = async (server, name) => (await server.ask(`${name}.example.org TXT`, { tcp: true })).answer.length > 0;
const keysOf = async (server) => (await server.ask("example.org DNSKEY", { tcp: true })).answer;

async function expectKeysToOutliveCrash(server, disk, keys) {
  await server.stop("SIGKILL");
  expect(await keysOf(await server.start())).toEqual(keys);
  expect(disk.litter()).toEqual([]);
}

test.each([
  { title: "the defaults", options: {} },
  { title: "a signed zone", options: { "dnssec-signing": "on" } },
  { title: "no journal", options: { "journal-content": "none" } },
  { title: "a large zone", options: {}, records: BULK },
])("a disk that fills amid updates loses none that was acknowledged, with $title", async ({ options, records }) => {
  const { server, disk } = await onSmallDisk(options, { records });
  await server.start();
  expect(await add(server, "h0")).toBe("NOERROR");
  await expect.poll(() => disk.filed().some((line) => line.startsWith("h0."))).toBe(true);
  disk.fill(200_000);
  const acknowledged = ["h0"];
  while ((await add(server, `h${acknowledged.length}`)) === "NOERROR") acknowledged.push(`h${acknowledged.length}`);
  await server.waitForLog(/not applied: .*(disk is full|no space).*; \w+/i);
  expect(acknowledged.length).toBeGreaterThan(1);
  const expectKept = async () => {
    for (const name of acknowledged) expect(await has(server, name), `${name}\n${server.log}`).toBe(true);
    expect(await has(server, `h${acknowledged.length}`)).toBe(false);
  };
  await expectKept();

  for (const signal of ["SIGKILL", "SIGTERM"]) {
    await server.stop(signal);
    disk.fill();
    await server.start();
    await expectKept();
  }

  disk.free();
  expect(await add(server, "after"), server.log).toBe("NOERROR");
  expect((await server.stop()).code).toBe(0);
  const names = disk.filed().flatMap((line) => /^(h\d+|after)\.\S+ \d+ (?:IN )?TXT/.exec(line)?.[1] ?? []);
  expect(names.sort()).toEqual(["after", ...acknowledged].sort());
  expect(disk.litter()).toEqual([]);
});

test.each([0, 1, 2, 9, 12])("a journal that is begun in the last %i pages hinders no start", async (pages) => {
  const { server, disk } = await onSmallDisk({});
  await server.start();
  disk.fill(4096 * pages);
  expect(await add(server, "refused")).toBe("SERVFAIL");
  await server.stop("SIGKILL");
  disk.fill();
  expect((await (await server.start()).ask("ns.example.org")).answer, server.log).toHaveLength(1);
  disk.free();
  expect(await add(server, "after"), server.log).toBe("NOERROR");
});

test("a zone whose first keys cannot be stored is not served, until they can", async () => {
  const { server, disk } = await onSmallDisk({ "dnssec-signing": "on" });
  disk.fill();
  await server.start();
  expect((await server.ask("ns.example.org")).rcode).toBe("SERVFAIL");
  disk.free();
  await server.reload();
  await server.waitForZone("example.org");
  const keys = await keysOf(server);
  expect(keys).toHaveLength(2);
  await expectKeysToOutliveCrash(server, disk, keys);
});

test("a key that cannot be stored is never published", async () => {
  const { server, disk, control } = await onSmallDisk({ "dnssec-signing": "on", "zonefile-sync": -1 });
  const keys = await keysOf(await server.start());
  disk.fill();
  const refused = await control("zone-key-rollover", "example.org", "zsk");
  expect([refused.code, refused.stdout + refused.stderr]).toEqual([1, expect.stringMatching(/disk is full|no space/i)]);
  expect(await keysOf(server)).toEqual(keys);
  disk.free();
  expect(await control("zone-key-rollover", "example.org", "zsk")).toMatchObject({ code: 0 });
  const rolling = await keysOf(server);
  expect(rolling).toHaveLength(3);
  await expectKeysToOutliveCrash(server, disk, rolling);
});

test("a secondary that cannot store a transfer keeps its version, and catches up when it can", async () => {
  const primary = await startSheetbend({ config: configWith(), zones: { "example.org": zoneText(2) } });
  const sections = remoteConfig("primary", primary);
  const { server, disk, control } = await onSmallDisk({ master: "primary" }, { sections });
  await (await server.start()).waitForLog("zone file written, serial 2");
  disk.fill();
  await add(primary, "new");
  expect(await control("zone-refresh", "example.org")).toMatchObject({ code: 1 });
  await server.waitForLog(/refresh, failed.*disk is full/);
  expect([await serialAt(server, "example.org"), await has(server, "new")]).toEqual([2, false]);
  disk.free();
  expect(await control("zone-refresh", "example.org")).toMatchObject({ code: 0 });
  expect(await has(server, "new")).toBe(true);
});

test("logs on a full disk stop no answer, and go on when there is room", async () => {
  const sections = `log:\n${["stdout", "stderr", "named.log"].map((to) => `  - target: ${to}\n    any: info\n`).join("")}`;
  // The last argument is the config's path.
  const under = ["sh", "-c", 'for last; do :; done; cd "$(dirname "$last")"; exec "$@" 2>>stderr.log', "sh"];
  const { server, disk } = await onSmallDisk({ "zonefile-sync": -1 }, { sections, under });
  const logs = () => ["named.log", "stderr.log"].map((name) => readFileSync(join(disk.root, name), "utf8"));
  await server.start();
  disk.fill();
  for (let i = 0; i < 50; i++) expect(await add(server, "refused")).toBe("SERVFAIL");
  expect(logs().map(({ length }) => length)).toEqual([4096, 4096]);
  disk.free();
  expect(await add(server, "after")).toBe("NOERROR");
  await expect.poll(logs).toEqual(Array(2).fill(expect.stringContaining("applied, serial 2")));
});

test.each(["SIGTERM", "SIGKILL"])("a signed zone is served from a read-only mount after %s", async (signal) => {
  const { server, disk } = await onSmallDisk({ "dnssec-signing": "on", "zonefile-sync": -1 });
  const keys = await keysOf(await server.start());
  expect(await add(server, "before")).toBe("NOERROR");
  await server.stop(signal);
  await disk.remount("ro");
  await server.start();
  expect(await keysOf(server), server.log).toEqual(keys);
  expect(await add(server, "refused")).toBe("SERVFAIL");
  await disk.remount("rw");
  expect(await add(server, "after"), server.log).toBe("NOERROR");
  await server.stop("SIGKILL");
  await server.start();
  const kept = await Promise.all(["before", "refused", "after"].map((name) => has(server, name)));
  expect(kept).toEqual([true, false, true]);
});
