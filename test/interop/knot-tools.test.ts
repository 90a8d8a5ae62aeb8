// One script of calls, against Debian's Knot and against links to us.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { linked } from "../support/knot-links.ts";
import { NameServer } from "../support/name-server.ts";
import { outputOf, run } from "../support/program.ts";
import { scratchDirectory, writeFiles } from "../support/scratch.ts";
import { gateway, runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { knot, startKnot } from "./peers/knot.ts";

const ZONE = "$TTL 60\n@ SOA ns h 1 2 3 4 5\n@ NS ns\nns A 192.0.2.1\n";
const SETUP = {
  config: `policy:
  - id: Shared
    manual: on
template:
  - id: default
  - id: member
zone:
  - domain: a.test
    journal-content: all
  - domain: b.test
  - domain: k.test
    dnssec-policy: Shared
  - domain: cat.test
    catalog-role: interpret
    catalog-template: member
`,
  files: {
    ...Object.fromEntries(["a", "b", "m1", "m2"].map((name) => [`${name}.test.zone`, ZONE])),
    "glueless.test.zone": "@ SOA ns h 1 2 3 4 5\n@ NS ns\n",
    "cat.test.zone": `${ZONE}version TXT "2"\nx.zones PTR m2.test.\ny.zones PTR m1.test.\ngroup.y.zones TXT member\n`,
  },
};
const EDITS = [1, 2].flatMap((n) => [
  "zone-begin --",
  `zone-set a.test a-long-name-of-a-host${n} 30 TXT '"a b"'`,
  `zone-set b.test w${n} 30 MX 1 ns`,
  "zone-commit --",
]);

/** KEY stands for the id that the first `generate` printed. */
const SCRIPT = `
knotc -b zone-reload no.test
kjournalprint a.test
kjournalprint -l 1 a.test
kjournalprint -H -s 2 b.test
kjournalprint -s 9 b.test
kjournalprint -d b.test
kjournalprint -z
kjournalprint m1.test
kcatalogprint
kcatalogprint -a cat.test -m m2.test
keymgr k.test generate ksk=yes publish=1000 active=2000 addtopolicy=Shared
keymgr -e k.test list
keymgr -j k.test list iso
keymgr k.test generate algorithm=15 publish=1500 active=3000 retire=4000 remove=5000
keymgr k.test set KEY retire=4000000000 retire_active=4100000000
keymgr k.test set KEY retire=0 remove=4000000000
keymgr -x k.test list iso
keymgr -lj
keymgr k.test ds
keymgr k.test dnskey KEY
keymgr k.test nsec3-salt 0102030405060a0b
keymgr k.test nsec3-salt
keymgr k.test local-serial
keymgr k.test master-serial 7
keymgr k.test master-serial
keymgr k.test del-all-old
keymgr k.test delete 0123456789`;

function withoutKeyMaterial(text: string): string {
  return text
    .replace(/\b[0-9a-f]{40}\b(?: +\d+)?/g, "ID")
    .replace(/(tag=|"tag": |DS )\d+/g, "$1TAG")
    .replace(/\b[0-9a-f]{64,}|[\w+/]{86}==/g, (data) => `${data.length} characters`)
    .replace(/\d+ KiB/g, "KiB");
}

async function transcript(server: NameServer, tool: (name: string) => string[]): Promise<string[]> {
  const config = ["-c", server.configPath];
  await expect.poll(async () => (await run([...tool("kcatalogprint"), ...config])).stdout).toContain("records: 2");
  await run([...tool("knotc"), ...config], { input: `${EDITS.join("\n")}\n` });
  const lines: string[] = [];
  let key = "";
  for (const line of SCRIPT.trim().split("\n")) {
    const [name, ...args] = line.replace("KEY", key).split(" ");
    const { code, stdout, stderr } = await run([...tool(name), ...config, ...args]);
    if (args[1] === "generate") key ||= stdout.trim();
    lines.push(`$ ${line}: ${code}`, ...withoutKeyMaterial(name === "knotc" ? stdout + stderr : stdout).split("\n"));
  }
  for (const args of [["-v", "b.test.zone"], ["glueless.test.zone"], ["-d", "on", "b.test.zone"]]) {
    const { code, stdout } = await run([...tool("kzonecheck"), ...args], { cwd: server.directory });
    lines.push(`$ kzonecheck ${args}: ${code === 0 ? stdout : code}`);
  }
  return lines;
}

test("the tools print what Knot's print, but for key material", async () => {
  const knotd = { ...gateway, commandLine: (path: string) => [...linked("knotd"), "-v", "-m", "512", "-c", path] };
  const [ours, theirs] = await Promise.all(
    [knotd, knot].map(async (software) => (await NameServer.prepare(software, SETUP)).start()),
  );
  const expected = await transcript(theirs, (name) => [name]);
  expect(expected).toContain(";; Changes between zone versions: 2 -> 3, changeset: 3");
  expect(await transcript(ours, linked)).toEqual(expected);
}, 120_000);

test("knotd -d goes on in the background, with the socket of -s, and tells of a start that fails", async () => {
  const server = await NameServer.prepare(gateway, { zones: { "a.test": ZONE } });
  const start = () =>
    run([...linked("knotd"), "-c", "sheetbend.conf", "-s", "own.sock", "-d"], { cwd: server.directory });
  const knotc = (verb: string) => run([...linked("knotc"), "-s", join(server.directory, "own.sock"), verb]);
  expect((await start()).code).toBe(0);
  const pid = Number(readFileSync(join(server.directory, "knot.pid"), "utf8"));
  try {
    expect((await knotc("reload")).stdout).toBe("Reloaded\n");
    expect(await start()).toMatchObject({ code: 1, stderr: expect.stringMatching(/in use|another Sheetbend/) });
    expect((await knotc("zone-status")).stdout).toContain("[a.test.]");
  } finally {
    process.kill(pid);
  }
});

test("a tool of Knot's does not read ./sheetbend.conf", async () => {
  const cwd = scratchDirectory({ "sheetbend.conf": "not a config" });
  const [own, knotc] = await Promise.all([
    runSheetbend(["conf-check"], { cwd }),
    run([...linked("knotc"), "conf-check"], { cwd }),
  ]);
  expect(own.stderr).toContain("sheetbend.conf:1");
  expect(knotc.stderr).not.toContain("sheetbend.conf");
});

test("keymgr master-serial shows where a signing secondary stands, and sets where it goes on from", async () => {
  const acl =
    "acl:\n  - id: all\n    address: 127.0.0.1\n    action: transfer\ntemplate:\n  - id: default\n    acl: all";
  const primary = await startKnot({ config: acl, zones: { "a.test": ZONE.replace(" 1 2 3 4 5", " 70 1h 1h 1w 5") } });
  const remote = `remote:\n  - id: p\n    address: 127.0.0.1@${primary.port}\n`;
  const server = await startSheetbend({
    config: `${remote}zone:\n  - domain: a.test\n    master: p\n    dnssec-signing: on\n`,
  });
  const keymgr = (...args: string[]) =>
    run([...linked("keymgr"), "-c", server.configPath, "a.test", "master-serial", ...args]);
  await server.waitForLog("finished, serial 70");
  expect((await keymgr()).stdout).toBe("Current serial: 70\n");
  expect((await keymgr("60")).stderr).toContain("the running server would not see the change");
  await server.stop();
  expect((await keymgr("60")).stdout).toBe("OK\n");
  await server.start();
  await runSheetbend(["zone-refresh", "-b", "-c", server.configPath]);
  await server.waitForLog("finished, serial 60 -> 70");
});

test("keymgr tells its version, and takes its settings from a configuration database", async () => {
  const cwd = scratchDirectory();
  writeFiles(cwd, { "knot.conf": `database:\n    storage: "${cwd}"\n${SETUP.config}` });
  const keymgr = (words: string) => outputOf([...linked("keymgr"), ...words.split(" ")], { cwd });
  expect(await keymgr("-V")).toMatch(/^keymgr \(Sheetbend\), version \d/);
  await outputOf([...linked("knotc"), "-C", "db", "conf-import", "knot.conf"], { cwd });
  const id = await keymgr("-C db k.test generate");
  expect(await keymgr("-c knot.conf k.test list")).toContain(id.trim());
});

test("keystore-bench signs with each algorithm", async () => {
  const { stdout } = await run([...linked("keymgr"), "-D", scratchDirectory(), "-", "keystore-bench"]);
  expect(stdout.match(/^\w+ +[1-9]\d+$/gm)).toHaveLength(4);
});

test("conf-check on a Knot host ends with a report of the move", async () => {
  const config = `template:
  - id: default
    adjust-threads: 2
zone:
  - domain: a.test
    dnssec-signing: on
    zonefile-sync: -1
  - domain: b.test
    module: mod-onlinesign
`;
  const server = await startKnot({ config, zones: { "a.test": ZONE, "b.test": ZONE } });
  await server.waitForLog("successfully signed");
  await server.stop();
  const { stdout } = await runSheetbend(["conf-check", "-c", server.configPath]);
  expect(stdout.replaceAll(`${server.directory}/`, "").split(/\n+ */)).toEqual([
    "Configuration is valid",
    "Moving from Knot",
    "Keys: 3 will be taken over from keys, for a.test. b.test.",
    "Journal: serials and changes will be taken over from journal, for a.test.",
    "Journal: ahead of the zone file, so run `knotc -f zone-flush` first, for a.test.",
    "Options without effect: template.adjust-threads",
    "Edge: once edge.url is set, will get a.test.",
    "Edge: will not get b.test., as mod-onlinesign signs with a private key",
    "",
  ]);
});
