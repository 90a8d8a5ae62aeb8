import dnsPacket from "dns-packet";
import { expect, test } from "vitest";
import { mirrorConfig } from "../authority/mirror/mirroring.ts";
import { keyConfig, SECRET } from "../authority/secondary/peers.ts";
import { configWith, update, zoneText } from "../authority/update/updating.ts";
import { serialAt } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { READ_TOKEN, startWorkerd } from "../support/workerd.ts";
import { startBind } from "./peers/bind.ts";
import { startKnot } from "./peers/knot.ts";
import { dig } from "./peers/tools.ts";
import { startUnbound } from "./peers/unbound.ts";

const ZONE = "example.org";
const peerAt = (port: number) => `${keyConfig("shared")}
remote:
  - id: peer
    address: 127.0.0.1@${port}
    key: shared
acl:
  - id: peer
    key: shared
    action: [transfer, notify]
`;

test("a signed zone goes through the edge and two mirrors to Knot and BIND, and validates through their outages", {
  timeout: 120_000,
}, async () => {
  const edge = await startWorkerd();
  const hosts = Array.from({ length: 300 }, (_, i) => `host${i} A 198.51.100.1`).join("\n");
  const source = await startSheetbend({
    config: configWith({ "dnssec-signing": "on" }, edge.config),
    zones: { [ZONE]: zoneText(1, hosts) },
    env: edge.env,
  });

  const [knotPort, bindPort] = [await freePort(), await freePort()];
  const startMirror = (secondaryPort: number) =>
    startSheetbend({
      config: `${peerAt(secondaryPort)}template:\n  - id: served\n    acl: peer\n    notify: peer
${mirrorConfig(edge.url, "    poll-interval: 1\n    template: served\n")}`,
      files: { "read.token": READ_TOKEN },
    });
  const mirrors = [await startMirror(knotPort), await startMirror(bindPort)];
  for (const mirror of mirrors) await mirror.waitForZone(ZONE);
  const knot = await startKnot({
    port: knotPort,
    config: `${peerAt(mirrors[0].port)}zone:\n  - domain: ${ZONE}\n    master: peer\n    acl: peer\n`,
  });
  const bind = await startBind({
    port: bindPort,
    config: `key shared { algorithm hmac-sha256; secret "${SECRET}"; };
zone "${ZONE}" { type secondary; primaries { 127.0.0.1 port ${mirrors[1].port} key shared; }; allow-transfer { key shared; }; };`,
  });

  const keys = await dig(source, "+noall", "+answer", ZONE, "DNSKEY");
  const unbound = await startUnbound({
    config: "server:\n  aggressive-nsec: no",
    stubs: { [ZONE]: mirrors },
    trustAnchors: keys.split("\n").filter((line) => /DNSKEY\s+257/.test(line)),
  });
  let asked = 0;
  /** New names each time, so that no answer comes from the cache. */
  async function expectValid(...more: string[]) {
    for (const name of [...more, `host${asked++}`, `host${asked++}`, `absent${asked}`]) {
      const options = { flags: dnsPacket.RECURSION_DESIRED, dnssec: true, timeout: 20_000 };
      const { rcode, flags } = await unbound.ask(`${name}.${ZONE} A`, options);
      expect([name, rcode, flags.includes("AD")]).toEqual([name, /^absent/.test(name) ? "NXDOMAIN" : "NOERROR", true]);
    }
  }
  const records = async (server) =>
    (await dig(server, "-y", `hmac-sha256:shared:${SECRET}`, "+noall", "+answer", ZONE, "AXFR")).split("\n").sort();
  async function expectCopies() {
    const serial = await serialAt(source, ZONE);
    for (const server of [...mirrors, knot, bind]) await server.waitForZone(ZONE, serial);
    const original = (await dig(source, "+noall", "+answer", ZONE, "AXFR")).split("\n").sort();
    expect(original.length).toBeGreaterThan(1200);
    for (const secondary of [knot, bind]) expect(await records(secondary)).toEqual(original);
  }

  await expectCopies();
  await expectValid();
  expect(await dig(mirrors[0], ZONE, "AXFR")).toContain("Transfer failed");

  // The secondaries' refresh time is an hour, so only NOTIFY brings them this.
  expect(await update(source, "add fresh 300 A 192.0.2.7")).toBe("NOERROR");
  await expectCopies();
  for (const { log } of mirrors) expect(log).toMatch(/IXFR.*finished, serial \d+ -> \d+, /);
  await expectValid("fresh");

  await edge.stop();
  for (const mirror of mirrors) await mirror.waitForLog("cannot be reached");
  await expectValid();
  mirrors[0].signal("SIGKILL");
  await mirrors[0].exited;
  await expectValid();
  await mirrors[0].start();
  mirrors[1].signal("SIGKILL");
  await mirrors[1].exited;
  await expectValid();
  const changes = await dig(
    mirrors[0],
    "-y",
    `hmac-sha256:shared:${SECRET}`,
    ZONE,
    `IXFR=${(await serialAt(source, ZONE)) - 1}`,
  );
  expect(changes).toContain("fresh.example.org.");
  expect(changes).not.toContain("host200");
});
