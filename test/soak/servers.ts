import { apiSetup } from "../admin/http/api-client.ts";
import { keyConfig, remoteConfig } from "../authority/secondary/peers.ts";
import { zoneText } from "../authority/update/updating.ts";
import { selfSignedCertificate } from "../client/certificate.ts";
import { freePort } from "../support/ports.ts";
import { startSheetbend } from "../support/sheetbend.ts";

export const HOSTS = 250;

/** A busy machine is no fault of the servers. */
const PATIENCE = "    tcp-io-timeout: 30000\n    tcp-remote-io-timeout: 30000";

/** Large enough to be compiled by a background thread. */
export const editedZone = (serial) =>
  zoneText(serial, `edition TXT ${serial}\n${Array.from({ length: 1200 }, paddedRecord).join("\n")}`);
const paddedRecord = (_, i) => `pad${i} TXT ${"x".repeat(240)}`;

/**
 * A primary with a signed zone that takes updates and a zone whose file is edited, and a secondary that follows both
 * and forwards a third zone's queries.
 */
export async function startServers() {
  const [primaryPort, secondaryPort, tlsPort, httpsPort] = await Promise.all(Array.from({ length: 4 }, freePort));
  const { cert, key } = selfSignedCertificate();
  const api = await apiSetup();
  const primary = await startSheetbend({
    port: primaryPort,
    config: `server:
${PATIENCE}
    listen-tls: 127.0.0.1@${tlsPort}
    listen-https: 127.0.0.1@${httpsPort}
    cert-file: tls.crt
    key-file: tls.key
${api.config}${keyConfig("soak")}${remoteConfig("secondary", { port: secondaryPort }, "key: soak")}acl:
  - id: keyed
    key: soak
    action: [update, transfer]
zone:
  - domain: signed.test
    acl: keyed
    notify: secondary
    dnssec-signing: on
    zonefile-sync: 10
  - domain: edited.test
    acl: keyed
    notify: secondary
    zonefile-load: difference
  - domain: forwarded.test
`,
    zones: {
      "signed.test": zoneText(1, `$GENERATE 1-${HOSTS} h$ A 192.0.2.$`),
      "edited.test": editedZone(1),
      "forwarded.test": zoneText(1, `$GENERATE 1-${HOSTS} h$ 1 A 192.0.2.$`),
    },
    files: { ...api.files, "tls.crt": cert, "tls.key": key },
  });
  const secondary = await startSheetbend({
    port: secondaryPort,
    config: `server:
${PATIENCE}
    automatic-acl: on
${keyConfig("soak")}${remoteConfig("primary", primary, "key: soak")}resolver:
  - id: own
    type: authoritative
  - id: upstream
    type: forward
    host: 127.0.0.1@${primaryPort}
    domain: forwarded.test
    timeout: 10s
zone:
  - domain: signed.test
    master: primary
    zonefile-sync: 10
  - domain: edited.test
    master: primary
`,
  });
  for (const zone of ["signed.test", "edited.test"]) await secondary.waitForZone(zone);
  return { primary, secondary, api, tlsPort, httpsPort, cert };
}
