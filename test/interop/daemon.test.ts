import { generateKeyPairSync } from "node:crypto";
import { chmodSync, chownSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Syslog } from "../../gateway/platform/log/syslog.ts";
import { NameServer } from "../support/name-server.ts";
import { outputOf, Program, run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { CHECKOUT, gateway, runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { APEX } from "../support/zones.ts";

/** Prints each datagram that comes to a new Unix socket. */
async function listenForDatagrams() {
  const path = join(scratchDirectory(), "socket");
  const script = `import socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); s.bind(sys.argv[1]); print("bound")
while True: print(s.recv(4096).decode())`;
  const listener = new Program(["/usr/bin/python3", "-u", "-c", script, path]).spawn();
  await listener.waitForLog("bound");
  return { path, listener };
}

test("systemd hears of readiness, reloading and stopping", async () => {
  const { path, listener } = await listenForDatagrams();
  const server = await startSheetbend({ zones: { "a.test": APEX }, env: { NOTIFY_SOCKET: path } });
  await server.reload();
  await server.stop();
  await listener.waitForLog("STOPPING");
  expect(listener.log).toMatch(/^bound\nREADY=1\nRELOADING=1\nMONOTONIC_USEC=\d+\nREADY=1\nSTOPPING=1\n$/);
});

test("syslog gets the daemon facility and the severity", async () => {
  const { path, listener } = await listenForDatagrams();
  new Syslog(path).write({ time: 0, severity: "warning", category: "zone", text: "[a.test.] hello" });
  expect(await listener.waitForLog("hello")).toBe(`<28>sheetbend[${process.pid}]: warning: [a.test.] hello`);
});

test("a burst reaches syslog whole, and lines past the bound are counted", async () => {
  const { path, listener } = await listenForDatagrams();
  const syslog = new Syslog(path);
  listener.signal("SIGSTOP");
  for (let i = 0; i < 22_000; i++) syslog.write({ time: 0, severity: "info", category: "zone", text: `line ${i}` });
  listener.signal("SIGCONT");
  const lost = Number(/(\d+) lines/.exec(await listener.waitForLog("were not logged"))[1]);
  expect(lost).toBeLessThan(2000);
  expect(listener.log.match(/line \d+/g)).toEqual(Array.from({ length: 22_000 - lost }, (_, i) => `line ${i}`));
});

const SENDER = `import { hasUnixDatagrams, sendUnixDatagram } from "./gateway/platform/unix-datagram.ts";
const send = (text) => console.log(sendUnixDatagram(process.argv[1], text));`;

test("a datagram is dropped, and nothing thrown, when koffi cannot load", async () => {
  const { path } = await listenForDatagrams();
  const command = [process.execPath, "--no-addons", "-e", `${SENDER} send("lost");`, path];
  expect(await outputOf(command, { cwd: CHECKOUT, env: { FORCE_COLOR: "0" } })).toBe("failed\n");
});

test("datagrams flow again after the first found no descriptor free", async () => {
  const { path, listener } = await listenForDatagrams();
  const script = `${SENDER} import { closeSync, openSync } from "node:fs";
console.log(hasUnixDatagrams());
const held = [];
try { for (;;) held.push(openSync("/dev/null")); } catch {}
send("lost");
held.forEach((fd) => closeSync(fd));
send("found");`;
  await outputOf(["prlimit", "--nofile=64", process.execPath, "-e", script, path], { cwd: CHECKOUT });
  await listener.waitForLog("found");
  expect(listener.log).toBe("bound\nfound\n");
});

test("D-Bus gets the events that are asked for, as knotd sends them", async () => {
  const address = `unix:path=${join(scratchDirectory(), "bus")}`;
  await new Program(["dbus-daemon", "--session", "--nofork", "--print-address", `--address=${address}`])
    .spawn()
    .waitForLog("unix:");
  const monitor = new Program(["dbus-monitor", "--address", address, "interface=cz.nic.knotd.events"]).spawn();
  await monitor.waitForLog("NameLost");
  const server = await startSheetbend({
    config: `server:
    dbus-event: [running, zone-updated, ksk-submission, dnssec-invalid, keys-updated, external-verify]
    dbus-init-delay: 0
external:
  - id: e
zone:
  - domain: held.test
    external-validation: e
  - domain: a.test
    dnssec-signing: on
  - domain: unsigned.test
    dnssec-validation: on
`,
    zones: { "a.test": APEX, "unsigned.test": APEX, "held.test": APEX },
    env: { DBUS_SYSTEM_BUS_ADDRESS: address },
  });
  await server.stop();
  await monitor.waitForLog("member=stopped");
  const signals = [...monitor.log.matchAll(/path=\/cz\/nic\/knotd;.* member=(\w+)((?:\n {3}.*)*)/g)];
  const seen = signals.map(([, member, values]) => member + values.replace(/\s+/g, " "));
  expect([...seen.slice(0, -2).sort(), ...seen.slice(-2)]).toEqual([
    'external_verify string "held.test."',
    'keys_updated string "a.test."',
    'zone_dnssec_invalid string "unsigned.test."',
    expect.stringMatching(/^zone_ksk_submission string "a.test." uint16 \d+ string "[0-9a-f]{40}"$/),
    'zone_updated string "a.test." uint32 2',
    "started",
    "stopped",
  ]);
});

test("server.user is taken on by every thread, or else refused", async () => {
  const server = await NameServer.prepare(gateway, {
    config:
      "server:\n    user: nobody:nogroup\nlog:\n  - target: stderr\n    any: info\n  - target: own.log\n    any: info\n",
    zones: { "a.test": APEX },
  });
  if (process.getuid() !== 0) return expect(server.start()).rejects.toThrow("only root can become the user nobody");
  chmodSync(server.directory, 0o777);
  await server.start();
  const ids = await outputOf([
    "sh",
    "-c",
    `cat /proc/${server.pid}/task/*/status | grep -E '^(Uid|Gid|Groups)' | sort -u`,
  ]);
  expect(new Set(ids.match(/\d+/g))).toEqual(new Set(["65534"]));
  expect(statSync(join(server.directory, "own.log")).uid).toBe(65534);
  expect((await server.ask("a.test SOA")).answer).toHaveLength(1);
});

test.each(["sheetbend", "sheetbend-mirror"])("systemd-analyze has nothing to say against %s.service", async (name) => {
  const unit = join(CHECKOUT, `conf/${name}.service`);
  expect(await run(["systemd-analyze", "verify", unit])).toMatchObject({ code: 0, stderr: "" });
  expect(readFileSync(unit, "utf8")).toContain("Type=notify");
  expect((await run(["systemd-analyze", "security", "--offline=true", "--threshold=25", unit])).code).toBe(0);
});

test.each([
  ["server.user", "server:\n    user: nobody:nogroup\n", 0, 0o777],
  ["the owner of the storage", "", 65534, 0o700],
])("`keys` as root reads root's files, and writes as %s", async (_, server, owner, mode) => {
  const directory = scratchDirectory({ "knot.conf": `${server}database:\n    storage: .\n` });
  const pem = generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" });
  const path = join(scratchDirectory(), "ksk.pem");
  writeFileSync(path, pem, { mode: 0o600 });
  const isRoot = process.getuid() === 0;
  if (isRoot) chownSync(directory, owner, owner);
  chmodSync(directory, mode);
  const words = ["a.test", "import-pem", path, "algorithm=ed25519"];
  const { stdout, stderr } = await runSheetbend(["keys", "-c", join(directory, "knot.conf"), ...words]);
  expect(stderr).toBe("");
  for (const made of ["keys", "keys/sheetbend-keys.sqlite", `keys/keys/${stdout.trim()}.pem`]) {
    expect(statSync(join(directory, made)).uid).toBe(isRoot ? 65534 : process.getuid());
  }
});
