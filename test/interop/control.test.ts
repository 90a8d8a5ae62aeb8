import { chmodSync, existsSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { outputOf, run } from "../support/program.ts";
import { runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { startKnot } from "./peers/knot.ts";

const ZONE = '$TTL 300\n@ SOA ns h 1 3600 600 86400 60\n@ NS ns\nns A 192.0.2.1\nt TXT "a b" c\nx.ent A 192.0.2.9\n';
const SETUP = {
  zones: { "a.test": ZONE, "s.test": ZONE },
  config: `
key:
  - id: K1
    algorithm: HMAC-sha256
    secret: c2VjcmV0c2VjcmV0
remote:
  - id: r
    address: [127.0.0.1@1, 127.0.0.1@2]
mod-stats:
  - id: s
    query-type: on
template:
  - id: default
    global-module: mod-stats/s
zone:
  - domain: A.test
    zonefile-sync: 1h
    module: mod-stats
    semantic-checks: true
  - domain: s.test
    dnssec-signing: on
  - domain: sec.test
    master: r
  - domain: e.test
`,
};

/** Each runs on both servers, in this order. DIR is the server's own directory. */
const SCRIPTS = {
  "the server": `
    status
    status version
    status foo
    stats server
    stats mod-stats.query-type
    stats mod-stats.response-code
    -f stats mod-stats.server-operation
    stats nope
    stats server.nope
    stats mod-stats.nope
    zone-stats a.test mod-stats.request-protocol
    zone-stats s.test
    zone-stats s.test mod-stats
    reload`,
  "zone status": `
    zone-status +role +serial
    -X zone-status +role
    -e zone-status e.test
    zone-status s.test
    zone-status A.test nope.test +serial +role
    zone-status a.test +transaction +freeze +catalog
    zone-status a..b`,
  "zone events": `
    zone-refresh a.test
    zone-refresh
    -b zone-refresh sec.test
    zone-retransfer a.test
    -b zone-notify a.test
    zone-sign a.test
    -b zone-sign
    zone-status s.test +serial
    zone-keys-load a.test
    -b zone-keys-load s.test
    -b zone-key-rollover s.test zsk
    -b zone-ksk-submitted a.test
    zone-key-rollover a.test zsk
    zone-key-rollover s.test foo
    -b zone-reload e.test
    -b zone-reload a.test
    -b zone-flush e.test a.test
    zone-flush a.test +outdir DIR/out
    -b zone-freeze a.test
    -b zone-xfr-freeze a.test
    zone-status a.test +freeze
    -b zone-thaw a.test
    -b zone-xfr-thaw a.test
    zone-status a.test +freeze`,
  "reading records": `
    zone-read a.test
    zone-read a.test T txt
    zone-read a.test ent
    zone-read a.test nope
    zone-read a.test ns MX
    zone-read a.test ns FOO
    zone-read a.test x.other.
    zone-read a.test ns.b.test.
    zone-read e.test
    zone-read -- ns A`,
  "zone transactions": `
    zone-get a.test
    zone-commit --
    zone-abort a.test
    zone-begin a.test
    zone-begin a.test
    zone-status a.test +transaction
    zone-set a.test w A 192.0.2.2
    zone-set a.test w 60 A 192.0.2.2
    zone-set a.test w 60 A 192.0.2.2
    zone-set a.test w 1h A 192.0.2.3
    zone-set a.test w 60 A foo
    zone-set a.test w.other. 60 A 192.0.2.2
    zone-set a.test w 60 MX 10 mail
    zone-unset a.test zz
    zone-unset a.test ns MX
    zone-unset a.test ns A 192.0.2.9
    zone-get -- w
    zone-set a.test w 60 CNAME x
    zone-commit a.test
    zone-abort --
    zone-begin a.test
    zone-set a.test ns 70 A 192.0.2.7
    zone-set a.test u 60 TXT "a b" c
    zone-unset a.test t
    zone-diff a.test
    zone-get a.test
    zone-commit a.test
    zone-read a.test
    zone-begin e.test
    zone-set e.test @ 60 SOA ns h 7 3600 600 86400 60
    zone-set e.test @ 60 NS ns.a.test.
    zone-commit e.test
    zone-read e.test`,
  "backup and purge": `
    zone-backup a.test
    -b zone-backup a.test +backupdir DIR/b
    -b zone-backup +backupdir DIR/b
    -b zone-backup +backupdir DIR/c +journal +nojournal
    -b zone-backup nope.test +backupdir DIR/d
    -b zone-restore +backupdir DIR/none
    -b zone-restore a.test +backupdir DIR/b
    zone-read a.test
    -f -b zone-purge e.test
    zone-status e.test
    -f zone-purge gone.test +orphan
    -f zone-purge -- +orphan`,
  "reading the config": `
    conf-list submission
    conf-list nope
    conf-list zone.domain
    conf-read zone.domain
    conf-read zone[A.test].zonefile-sync zone[a.test].semantic-checks zone[a.test].domain zone[a.test].file
    conf-read zone.master
    conf-read zone[x.test]
    conf-read zone[a.test].nope
    conf-read server[x]
    conf-read key remote mod-stats`,
  // knotd 3.2.6 crashes now and then on a commit that changes zones, so those edits are aborted.
  "config transactions": `
    conf-get
    conf-set server.nsid x
    conf-commit
    conf-abort
    conf-begin
    conf-begin
    reload
    conf-set server
    conf-set zone
    conf-set server.nsid
    conf-set server.udp-max-payload foo
    conf-set server.udp-workers 0
    conf-set server.identity a b
    conf-set zone[n.test].file x
    conf-set zone[n.test]
    conf-set zone[n.test]
    conf-set zone[x..y]
    conf-set zone[m.test] foo
    conf-set zone.domain o.test
    conf-set zone[n.test].domain p.test
    conf-set zone[n.test].notify nope
    conf-set zone[n.test].module mod-stats/nope
    conf-set zone[n.test].serial-policy foo
    conf-set zone[n.test].file a.test.zone
    conf-set zone[n.test].comment new
    conf-set remote[r].address 127.0.0.1@1 127.0.0.1@3
    conf-unset remote[r].address 127.0.0.1@2
    conf-unset remote[r].address 127.0.0.1@9
    conf-unset server.version
    conf-unset zone[zz.test]
    conf-unset zone[e.test]
    conf-unset zone.domain o.test
    conf-unset zone.notify
    conf-unset key
    conf-diff
    conf-diff remote
    conf-get zone[n.test]
    conf-set zone.journal-max-usage 1M
    conf-get zone.journal-max-usage
    conf-abort
    conf-begin
    conf-set server.identity ns1
    conf-commit
    conf-read server.identity zone.domain`,
};

let knot;
let ours;
const socketOf = (server) => join(server.directory, "knot.sock");
const linesOf = (script) => script.trim().split(/\n\s*/);

async function transcript(server, script, runner = (args) => run(["knotc", ...args])) {
  let text = "";
  for (const line of linesOf(script)) {
    const args = ["-s", socketOf(server), ...line.replaceAll("DIR", server.directory).split(" ")];
    const { code, stdout, stderr } = await runner(args);
    text += `$ ${line}\n${stdout}${stderr}exit ${code}\n`;
  }
  return text
    .replaceAll(server.directory, "DIR")
    .replace(/\+(\d+[YMDhms])+/g, "+TIME")
    .replace(/Version: .*/, "Version");
}

beforeAll(async () => {
  [knot, ours] = await Promise.all([startKnot(SETUP), startSheetbend(SETUP)]);
  // Waiting by queries would move the counters.
  await Promise.all(["a", "s"].map((zone) => knot.waitForLog(`[${zone}.test.] loaded`)));
  for (const server of [knot, ours]) await server.ask("a.test SOA");
});

test("python3-libknot reads the statistics and runs a transaction as it does with knotd", async () => {
  const program = `
import json, sys, libknot.control
control = libknot.control.KnotCtl()
control.connect(sys.argv[1])
def ask(command, receive, **fields):
    control.send_block(cmd=command, **fields)
    return receive()
block, stats = control.receive_block, control.receive_stats
print(json.dumps([
    ask("stats", stats, section="server"),
    ask("stats", stats, section="mod-stats", item="query-type"),
    ask("zone-stats", stats, section="mod-stats", item="response-code", zone="a.test"),
    ask("zone-begin", block, zone="a.test"),
    ask("zone-set", block, zone="a.test", owner="py", ttl="5", rtype="A", data="192.0.2.5"),
    ask("zone-get", block, zone="a.test", owner="py"),
    ask("zone-abort", block, zone="a.test"),
    ask("conf-read", block, section="remote"),
]))
control.send(libknot.control.KnotCtlType.END)`;
  const [theirs, got] = await Promise.all(
    [knot, ours].map(async (server) =>
      JSON.parse(await outputOf(["/usr/bin/python3", "-c", program, socketOf(server)])),
    ),
  );
  expect(got).toEqual(theirs);
  expect(got.slice(0, 2)).toEqual([{ server: { "zone-count": 4 } }, { "mod-stats": { "query-type": { SOA: 1 } } }]);
});

test("the sheetbend command prints what knotc does", async () => {
  const script = `
    status
    stats mod-stats.query-type
    zone-status a.test sec.test +role +serial +freeze
    -e zone-status a.test +freeze
    zone-read -- ns A
    conf-read remote zone[a.test]`;
  const own = await transcript(ours, script, runSheetbend);
  expect(own.replace(/^sheetbend: .*\n/m, "")).toBe((await transcript(ours, script)).replace(/^error: .*\n/m, ""));
});

test("sheetbend has every verb that knotc lists", async () => {
  const verbsIn = (help) => Array.from(help.matchAll(/^ {1,2}([a-z][a-z-]+) /gm), ([, verb]) => verb);
  const listed = verbsIn(await outputOf(["knotc", "--help"]));
  expect(listed.length).toBeGreaterThan(40);
  const own = verbsIn((await runSheetbend(["--help"])).stdout);
  // That one only leaves knotc's interactive mode.
  expect(listed.filter((verb) => !own.includes(verb))).toEqual(["exit"]);
});

test("Knot reads an exported config", async () => {
  const path = join(ours.directory, "exported.conf");
  expect((await runSheetbend(["conf-export", "-c", ours.configPath, path])).stdout).toBe("OK\n");
  expect(await outputOf(["knotc", "-c", path, "conf-check"])).toBe("Configuration is valid\n");
});

test("a caller without the socket's permission cannot connect, so no verb is open to it", async () => {
  // Only root can be someone else. Any other user is shut out by taking its own permission away.
  const isRoot = process.getuid() === 0;
  const asNobody = (group) => (isRoot ? ["setpriv", "--reuid=65534", `--regid=${group}`, "--clear-groups"] : []);
  const knotc = (group, ...args) => run([...asNobody(group), "knotc", "-s", socketOf(ours), ...args]);
  chmodSync(ours.directory, 0o755);
  if (!isRoot) chmodSync(socketOf(ours), 0);
  for (const verb of ["status", "conf-read", "zone-freeze", "stop"]) {
    expect(await knotc(65534, verb)).toMatchObject({ code: 1, stderr: expect.stringContaining("not permitted") });
  }
  if (!isRoot) chmodSync(socketOf(ours), 0o220);
  expect((await knotc(process.getgid(), "zone-status", "a.test", "+freeze")).stdout).toBe("[a.test.]\n");
});

describe("knotc prints the same for knotd and for us", () => {
  test.each(Object.entries(SCRIPTS))("%s", async (_, script) => {
    const [theirs, got] = await Promise.all([transcript(knot, script), transcript(ours, script)]);
    expect(theirs, knot.log.slice(-2000)).not.toContain("failed to connect");
    expect(got).toBe(theirs);
  });
});

test("stop ends the server and takes the socket away", async () => {
  expect(await transcript(knot, "stop"), knot.log.slice(-2000)).toBe(await transcript(ours, "stop"));
  expect((await ours.exited).code).toBe(0);
  expect(existsSync(socketOf(ours))).toBe(false);
});
