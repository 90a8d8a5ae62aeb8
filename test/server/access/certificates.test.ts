import "../../support/portable-udp.ts";
import { createPublicKey, generateKeyPairSync, hash } from "node:crypto";
import { expect, test } from "vitest";
import { control } from "../../admin/control/controlling.ts";
import { startSecondary, ZONE, zoneText } from "../../authority/secondary/peers.ts";
import { selfSignedCertificate } from "../../client/certificate.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";

const pinOf = (key) => hash("sha256", createPublicKey(key).export({ type: "spki", format: "der" }), "base64");
const OWN = "    cert-file: own.crt\n    key-file: own.key";

async function startPrimary(server, rule, files = {}, more = "") {
  const port = await freePort();
  const config = `server:\n    listen-tls: 127.0.0.1@${port}\n${server}\n${more}
acl:\n  - id: a\n    ${rule}\n    action: transfer\nzone:\n  - domain: ${ZONE}\n    acl: a\n`;
  return { port, ...(await startInProcess({ zones: { [ZONE]: zoneText(1) }, files, config })) };
}

test("without a certificate, a key is made once, and its pin is logged and lets a secondary in", async () => {
  const primary = await startPrimary("", "protocol: tls");
  const [pin] = await control(primary.gateway, "status cert-key");
  expect(primary.log.join("\n")).toContain(`cert-key ${pin.trim()}`);
  await primary.gateway.stop();
  await primary.start();
  expect(await (await startSecondary(primary, { remote: `tls: on\n    cert-key: ${pin}` })).serial()).toBe(1);
});

test("the keys that Knot made keep their pins, at both ends", async () => {
  const [ours, theirs] = [0, 1].map(() =>
    generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" }),
  );
  const primary = await startPrimary("", `cert-key: ${pinOf(theirs)}`, { "keys/quic_key.pem": ours });
  const remote = `tls: on\n    cert-key: ${pinOf(ours)}`;
  expect(await (await startSecondary(primary, { remote, files: { "keys/quic_key.pem": theirs } })).serial()).toBe(1);
  expect(await (await startSecondary(primary, { remote })).serial()).toBeUndefined();
});

const [own, friend, stranger] = [0, 1, 2].map(selfSignedCertificate);
const asRemote = (name) => `remote:\n  - id: r\n    address: 127.0.0.1\n    tls: on\n    cert-hostname: ${name}`;

test.each([
  ["one of its names, from the authority", "cert-hostname: [a.example, dns.example]", "", friend, 1],
  ["another name", "cert-hostname: a.example", "", friend, undefined],
  ["its name, from nobody that we trust", "cert-hostname: dns.example", "", stranger, undefined],
  ["its remote's name", "remote: r", asRemote("dns.example"), friend, 1],
  ["another name than its remote's", "remote: r", asRemote("a.example"), friend, undefined],
])("a rule meets a certificate for %s", async (_, rule, more, client, serial) => {
  const files = { "own.crt": own.cert, "own.key": own.key, "ca.crt": friend.cert };
  const primary = await startPrimary(`${OWN}\n    ca-file: ["", ca.crt]`, rule, files, more);
  const secondary = await startSecondary(primary, {
    before: `${OWN}\n    ca-file: ca.crt`,
    remote: "tls: on\n    cert-hostname: [b.example, dns.example]",
    files: { "own.crt": client.cert, "own.key": client.key, "ca.crt": own.cert },
  });
  expect(await secondary.serial()).toBe(serial);
  if (!serial) expect(secondary.log.join()).toContain("NOTAUTH");
});
