import { utimesSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { keyConfig, remoteConfig, SECRET, ZONE, zoneText } from "../authority/secondary/peers.ts";
import { selfSignedCertificate } from "../client/certificate.ts";
import { freePort } from "../support/ports.ts";
import { run } from "../support/program.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { startBind } from "./peers/bind.ts";
import { startKnot } from "./peers/knot.ts";
import { startNsd } from "./peers/nsd.ts";
import { dig, kdig, signWithKnot } from "./peers/tools.ts";

const lines = (count, line) => Array.from({ length: count }, (_, i) => `${line(i)}\n`).join("");

/** Many messages, a 60 KB RRset, and names that are easy to get wrong. */
const BULK = `$TTL 300
${lines(6000, (i) => `host${i} A 198.51.100.${i % 256}\nhost${i} MX 10 mail${i % 7}`)}
${lines(240, (i) => `large TXT "${String(i).padEnd(240, "x")}"`)}
john\\.doe.\\000\\001\\200 TXT "caf\\195\\169" ""
*.wild SRV 1 2 3 target
child NS ns.child
ns.child AAAA 2001:db8::1
opaque TYPE65280 \\# 3 010203
`;
const FIRST = zoneText(1, `${BULK}gone A 192.0.2.9\nslower 300 A 192.0.2.8`);
const SECOND = zoneText(2, `${BULK}slower 600 A 192.0.2.8\n${lines(1500, (i) => `new${i} TXT "record ${i}"`)}`);

const knotSyntax = (port, zone) => `${keyConfig("shared")}
remote:
  - id: peer
    address: 127.0.0.1@${port}
    key: shared
acl:
  - id: peer
    key: shared
    action: [transfer, notify]
zone:
  - domain: ${ZONE}
    acl: peer
    ${zone}
`;
const knotPrimary = (port) => knotSyntax(port, "notify: peer\n    zonefile-load: difference");
const knotSecondary = (port) => knotSyntax(port, "master: peer");
const bindZone = (options) => `key shared { algorithm hmac-sha256; secret "${SECRET}"; };
zone "${ZONE}" { file "${ZONE}.zone"; allow-transfer { key shared; }; ${options} };`;
const nsdZone = (options) => `key:\n  name: shared\n  algorithm: hmac-sha256\n  secret: "${SECRET}"
zone:\n  name: ${ZONE}\n  zonefile: ${ZONE}.zone\n  provide-xfr: 127.0.0.1 shared\n  ${options}`;

const PEERS = [
  { name: "Knot", start: startKnot, primary: knotPrimary, secondary: knotSecondary },
  {
    name: "BIND",
    start: ({ options = "", ...setup }) =>
      startBind({ ...setup, options: `notify-delay 0; max-records-per-type 0; ${options}` }),
    primary: (port) =>
      bindZone(`type primary; ixfr-from-differences yes; also-notify { 127.0.0.1 port ${port} key shared; };`),
    secondary: (port) => bindZone(`type secondary; primaries { 127.0.0.1 port ${port} key shared; };`),
  },
  {
    name: "NSD",
    start: startNsd,
    primary: (port) => nsdZone(`notify: 127.0.0.1@${port} shared\n  store-ixfr: yes\n  create-ixfr: yes`),
    secondary: (port) => nsdZone(`allow-notify: 127.0.0.1 shared\n  request-xfr: 127.0.0.1@${port} shared`),
  },
];

async function contentsOf(server) {
  const text = await dig(server, "-y", `hmac-sha256:shared:${SECRET}`, ZONE, "AXFR");
  expect(text).not.toMatch(/WARNING|Couldn't verify|failed/);
  return text
    .split("\n")
    .filter((line) => /^[^;]/.test(line) && !/\sTSIG\s/.test(line))
    .sort();
}

async function expectToFollow(primary, secondary) {
  await secondary.waitForZone(ZONE, 1);
  const first = await contentsOf(primary);
  expect(first.length).toBeGreaterThan(12_000);
  expect(await contentsOf(secondary)).toEqual(first);
  // Some servers tell a changed file by its time in whole seconds.
  primary.write({ zones: { [ZONE]: SECOND } });
  utimesSync(join(primary.directory, `${ZONE}.zone`), new Date(), new Date(Date.now() + 5000));
  await primary.reload();
  await secondary.waitForZone(ZONE, 2);
  expect(await contentsOf(secondary)).toEqual(await contentsOf(primary));
}

describe.each(PEERS)("$name", (peer) => {
  test("follows us through AXFR, NOTIFY and IXFR", async () => {
    const port = await freePort();
    const ours = await startSheetbend({ config: knotPrimary(port), zones: { [ZONE]: FIRST } });
    const theirs = await peer.start({ config: peer.secondary(ours.port), port });
    await expectToFollow(ours, theirs);
    expect(ours.log).toMatch(/IXFR, outgoing, .*key shared., finished, serial 1 -> 2, \d+ messages/);
    await Promise.all([ours.stop(), theirs.stop()]);
  });

  test("is followed by us through AXFR, NOTIFY and IXFR", async () => {
    const port = await freePort();
    const theirs = await peer.start({ config: peer.primary(port), zones: { [ZONE]: FIRST } });
    await theirs.waitForZone(ZONE, 1);
    const ours = await startSheetbend({ config: knotSecondary(theirs.port), port });
    await expectToFollow(theirs, ours);
    expect(ours.log).toMatch(/IXFR, incoming, .*finished, serial 1 -> 2, \d+ messages/);
    expect(ours.log).not.toMatch(/error|warning/);
    await Promise.all([ours.stop(), theirs.stop()]);
  });
});

describe("over TLS, with the certificate checked", () => {
  const { cert, key } = selfSignedCertificate();
  const files = { "tls.crt": cert, "tls.key": key, "other.crt": selfSignedCertificate().cert };
  const zones = { [ZONE]: FIRST };
  const signedZone = `${keyConfig("shared")}acl:\n  - id: peer\n    key: shared\n    action: transfer
zone:\n  - domain: ${ZONE}\n    acl: peer\n`;
  const SECONDARIES = {
    BIND: (port) => ({
      config: `tls ours { ca-file "tls.crt"; remote-hostname "dns.example"; };
${bindZone(`type secondary; primaries { 127.0.0.1 port ${port} key shared tls ours; };`)}`,
    }),
    NSD: (port) => ({
      config: `server:\n  tls-cert-bundle: tls.crt\ntls-auth:\n  name: ours\n  auth-domain-name: dns.example
${nsdZone(`request-xfr: 127.0.0.1@${port} shared ours`)}`,
    }),
  };
  const PRIMARIES = {
    BIND: (port) => ({
      options: `listen-on port ${port} tls own { 127.0.0.1; };`,
      config: `tls own { cert-file "tls.crt"; key-file "tls.key"; };\n${bindZone("type primary;")}`,
    }),
    NSD: (port) => ({
      config: `server:\n  ip-address: 127.0.0.1@${port}\n  tls-port: ${port}
  tls-service-pem: tls.crt\n  tls-service-key: tls.key\n${nsdZone("")}`,
    }),
  };
  const peers = PEERS.filter(({ name }) => name in PRIMARIES);

  test.each(peers)("$name follows us", async ({ name, start }) => {
    const port = await freePort();
    const listening = `server:\n    listen-tls: 127.0.0.1@${port}\n    cert-file: tls.crt\n    key-file: tls.key\n`;
    const ours = await startSheetbend({ config: listening + signedZone, zones, files });
    const theirs = await start({ ...SECONDARIES[name](port), files });
    await theirs.waitForZone(ZONE, 1);
    expect(await contentsOf(theirs)).toEqual(await contentsOf(ours));
    await Promise.all([ours.stop(), theirs.stop()]);
  });

  test.each(peers)("we follow $name, once we trust it", async ({ name, start }) => {
    const port = await freePort();
    const theirs = await start({ ...PRIMARIES[name](port), zones, files });
    await theirs.waitForZone(ZONE, 1);
    const trusting = (file) => `${signedZone}    master: peer
${remoteConfig("peer", { port }, `key: shared\n    tls: on\n    cert-hostname: dns.example\n    ca-file: ${file}`)}`;
    const ours = await startSheetbend({ config: trusting("other.crt"), files });
    await ours.waitForLog(/refresh, failed.*certificate/);
    await ours.reload({ config: trusting("tls.crt") });
    await ours.waitForZone(ZONE, 1);
    expect(await contentsOf(ours)).toEqual(await contentsOf(theirs));
    await Promise.all([ours.stop(), theirs.stop()]);
  });
});

test("a zone signed with NSEC3 passes through us unchanged, with the time that Knot gave it", async () => {
  const signed = await signWithKnot(ZONE, zoneText(1, "a.b 300 TXT x\nchild 300 NS ns"), { nsec3: "on" });
  const knot = await startKnot({ config: knotPrimary(await freePort()), zones: { [ZONE]: signed } });
  await knot.waitForZone(ZONE);
  const ours = await startSheetbend({ config: knotSecondary(knot.port) });
  await ours.waitForZone(ZONE);
  expect(await contentsOf(ours)).toEqual(await contentsOf(knot));
  expect(await dig(ours, "+expire", ZONE, "SOA")).toMatch(/EXPIRE: (49\d\d|5000) /);
});

describe("dig and kdig", async () => {
  const algorithms = ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"].map((hash) => `hmac-${hash}`);
  const config = `${algorithms.map((name) => keyConfig(name, name)).join("")}
acl:\n  - id: all\n    key: [${algorithms}]\n    action: transfer\nzone:\n  - domain: ${ZONE}\n    acl: all\n`;
  const ours = await startSheetbend({ config, zones: { [ZONE]: zoneText(1) } });

  test.each(algorithms)("verify our %s", async (algorithm) => {
    const key = `${algorithm}:${algorithm}:${SECRET}`;
    const byDig = await dig(ours, "-y", key, ZONE, "SOA");
    expect(byDig).toMatch(/status: NOERROR[\s\S]*TSIG PSEUDOSECTION/);
    expect(byDig).not.toMatch(/Couldn't verify|could not be validated/);
    const byKdig = await run(["kdig", "@127.0.0.1", "-p", `${ours.port}`, "-y", key, ZONE, "AXFR"]);
    expect(byKdig).toMatchObject({ code: 0, stderr: "", stdout: expect.stringContaining("4 records") });
  });

  test("understand our refusals", async () => {
    expect(await dig(ours, "-y", `hmac-sha256-128:hmac-sha256:${SECRET}`, ZONE, "SOA")).toContain("BADTRUNC");
    expect(await dig(ours, "-y", "hmac-sha256:hmac-sha256:b3RoZXI=", ZONE, "SOA")).toContain("BADSIG");
    expect(await kdig(ours, "-y", `hmac-sha256:other:${SECRET}`, ZONE, "SOA")).toContain("status: BADKEY");
  });
});
