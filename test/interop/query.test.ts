import { join } from "node:path";
import { expect, test } from "vitest";
import { selfSignedCertificate } from "../client/certificate.ts";
import { freePort } from "../support/ports.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend } from "../support/sheetbend.ts";
import { startBind } from "./peers/bind.ts";
import { dig } from "./peers/tools.ts";

const lines = (count, line) => Array.from({ length: count }, (_, i) => line(i)).join("\n");
const zone = `$TTL 300
@ SOA ns john\\.doe 1 2 3 4 5
@ NS ns
@ MX 10 ns
ns A 192.0.2.1
a\\.b\\200 NAPTR 1 2 "s" "SIP+D2U" "" _sip._udp
${lines(10, (i) => `big TXT ${`${i}`.repeat(200)}`)}
${lines(3000, (i) => `host${i} CNAME ns`)}
`;

const { cert, key } = selfSignedCertificate();
const directory = scratchDirectory({ "cert.pem": cert, "key.pem": key });
const ca = join(directory, "cert.pem");
const [tlsPort, httpsPort] = [await freePort(), await freePort()];
const bind = await startBind({
  zones: { "example.org": zone },
  config: `tls own { cert-file "${ca}"; key-file "${join(directory, "key.pem")}"; };`,
  options: `listen-on port ${tlsPort} tls own { 127.0.0.1; };
    listen-on port ${httpsPort} tls own http default { 127.0.0.1; };
    allow-transfer { 127.0.0.1; };
    rrset-order { order none; };`,
});

const overUdp = ["-p", `${bind.port}`];
const overTls = ["--tls", "-p", `${tlsPort}`, "--ca", ca];
const overDoh = ["--url", `https://127.0.0.1:${httpsPort}/dns-query`, "--ca", ca];

/** The header and the records, without what changes from run to run. */
function essence(output) {
  const kept = output.split("\n").filter((line) => /^(?:[^;]|;; (?:->>|flags))/.test(line));
  return kept.map((line) => line.replace(/id: \d+/, "").replace(/\s+/g, " "));
}

test.each([
  ["UDP", overUdp, "example.org MX"],
  ["UDP", overUdp, "a\\.b\\200.example.org NAPTR"],
  ["UDP and then TCP", overUdp, "big.example.org TXT"],
  ["TLS", overTls, "missing.example.org A"],
  ["DoH", overDoh, "host7.example.org A"],
  ["TLS", overTls, "example.org AXFR"],
])("over %s, BIND's reply prints as dig prints it (%#)", async (_, transport, question) => {
  const ours = await runSheetbend(["query", ...transport, ...question.split(" ")]);
  expect(ours).toMatchObject({ code: 0, stderr: "" });
  expect(essence(ours.stdout)).toEqual(essence(await dig(bind, ...question.split(" "))));
});

test.each([
  [["--tls", "-p", `${tlsPort}`, "example.org"], "self-signed certificate; trust it with --ca"],
  [[...overUdp, "example.net", "AXFR"], "the transfer failed with NOTAUTH"],
])("a failure is one line and exit code 1 (%#)", async (args, cause) => {
  const { code, stderr } = await runSheetbend(["query", ...args]);
  expect([code, stderr.trim().split("\n")]).toEqual([1, [expect.stringContaining(cause)]]);
});
