import "../../support/portable-udp.ts";
import { hash, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:tls";
import { expect, test } from "vitest";
import { Rcode, Type } from "../../../engine/protocol.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import { selfSignedCertificate } from "../../client/certificate.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";
import { TcpConnection } from "../../support/transports.ts";
import { APEX } from "../../support/zones.ts";
import { requestFor, send, startSecondary, ZONE, zoneText } from "./peers.ts";

const [primary, friend, stranger] = [selfSignedCertificate(), selfSignedCertificate(), selfSignedCertificate()];
const pinOf = ({ cert }) =>
  hash("sha256", new X509Certificate(cert).publicKey.export({ type: "spki", format: "der" }), "base64");
const OWN_CERTIFICATE = "    cert-file: own.crt\n    key-file: own.key";
const port = await freePort();
const { server } = await startInProcess({
  zones: { [ZONE]: zoneText(1) },
  files: { "own.crt": primary.cert, "own.key": primary.key },
  config: `server:
    listen-tls: 127.0.0.1@${port}
${OWN_CERTIFICATE}
remote:
  - id: pinned
    address: 127.0.0.3
    tls: on
    cert-key: ${pinOf(friend)}
acl:
  - id: encrypted
    address: 127.0.0.1
    protocol: tls
    action: transfer
  - id: known
    address: 127.0.0.2
    cert-key: ${pinOf(friend)}
    action: transfer
  - id: remote
    remote: pinned
    action: transfer
zone:
  - domain: ${ZONE}
    acl: [encrypted, known, remote]
`,
});

const TRUSTING = "ca-file: primary.crt";
const inUtf16 = ({ cert, key }) => ({
  cert: Buffer.from(`\ufeff${cert}`, "utf16le"),
  key: Buffer.from(`\ufeff${key}`, "utf16le"),
});

test.each([
  ["an authority vouches for the address", [TRUSTING], undefined, /AXFR, incoming, .*finished/],
  ["an authority vouches for the name", [TRUSTING, "cert-hostname: dns.example"], undefined, /finished/],
  ["the name is another", [TRUSTING, "cert-hostname: other.example"], undefined, /failed.*other.example/],
  ["the authority is another", ["ca-file: stranger.crt"], undefined, /failed.*certificate/],
  ["no authority is given", [], undefined, /failed.*certificate/],
  ["the ca-file is missing", ["ca-file: gone.crt"], undefined, /failed.*cannot read .*gone.crt/],
  ["a pin matches", [`cert-key: [${pinOf(stranger)}, ${pinOf(primary)}]`], undefined, /finished/],
  ["no pin matches", [TRUSTING, `cert-key: ${pinOf(stranger)}`], undefined, /failed.*matches no cert-key/],
  ["the rule pins our certificate", [TRUSTING, "via: 127.0.0.2"], friend, /finished/],
  ["PowerShell has saved our certificate", [TRUSTING, "via: 127.0.0.2"], inUtf16(friend), /finished/],
  ["the rule pins another", [TRUSTING, "via: 127.0.0.2"], stranger, /failed.*NOTAUTH/],
  ["the rule pins one and we have none", [TRUSTING, "via: 127.0.0.2"], undefined, /failed.*NOTAUTH/],
  ["the rule's remote pins our certificate", [TRUSTING, "via: 127.0.0.3"], friend, /finished/],
  ["the rule's remote pins another", [TRUSTING, "via: 127.0.0.3"], stranger, /failed.*NOTAUTH/],
])("a transfer over TLS where %s", async (_, remote, own, outcome) => {
  const { log, serial } = await startSecondary(
    { port },
    {
      before: own ? OWN_CERTIFICATE : "",
      remote: ["tls: on", ...remote].join("\n    "),
      files: {
        "primary.crt": primary.cert,
        "stranger.crt": stranger.cert,
        ...(own && { "own.crt": own.cert, "own.key": own.key }),
      },
    },
  );
  expect(log.join("\n")).toMatch(outcome);
  expect(await serial()).toBe(outcome.source.includes("finished") ? 1 : undefined);
});

test("a rule for TLS allows neither plain TCP nor TLS 1.2", async () => {
  expect((await send(server, requestFor(Type.AXFR))).verdict).toBe("NOTAUTH");
  const socket = connect({ host: "127.0.0.1", port, ca: primary.cert, maxVersion: "TLSv1.2" });
  await once(socket, "secureConnect");
  const connection = new TcpConnection(socket);
  connection.send(encodeMessage(requestFor(Type.AXFR)));
  expect(decodeMessage(await connection.receive())).toMatchObject({ rcode: Rcode.REFUSED, answers: [] });
  connection.close();
});

test("mod-dnsproxy holds each of two remotes at one address to its own pin", async () => {
  const proxy = (id, certificate) => `remote:
  - id: ${id}\n    address: 127.0.0.1@${port}\n    tls: on\n    cert-key: ${pinOf(certificate)}
mod-dnsproxy:\n  - id: ${id}\n    remote: ${id}\n    fallback: off\n    timeout: 20000
zone:\n  - domain: ${id}.${ZONE}\n    module: mod-dnsproxy/${id}\n`;
  const near = await startInProcess({
    zones: { [`right.${ZONE}`]: APEX, [`wrong.${ZONE}`]: APEX },
    config: proxy("right", primary) + proxy("wrong", stranger),
  });
  expect((await near.server.ask(`right.${ZONE} A`)).rcode).toBe("NXDOMAIN");
  expect((await near.server.ask(`wrong.${ZONE} A`)).rcode).toBe("SERVFAIL");
  expect(near.log.join("\n")).toContain("matches no cert-key");
});
