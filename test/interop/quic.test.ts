import { hash, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { createQuicServer } from "@currentspace/http3";
import { describe, expect, onTestFinished, test } from "vitest";
import { encodeMessage } from "../../engine/wire/message.ts";
import { updateMessage } from "../authority/update/updating.ts";
import { selfSignedCertificate } from "../client/certificate.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { outputOf } from "../support/program.ts";
import { runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { exchangeTcp, framed } from "../support/transports.ts";
import { APEX } from "../support/zones.ts";

const [own, other] = [selfSignedCertificate(), selfSignedCertificate()];
const pinOf = ({ cert }) =>
  hash("sha256", new X509Certificate(cert).publicKey.export({ type: "spki", format: "der" }), "base64");
const files = (mine, theirs) => ({ "own.crt": mine.cert, "own.key": mine.key, "peer.crt": theirs.cert });
const listening = (port, more = "") =>
  `server:\n    listen-quic: 127.0.0.1@${port}\n    cert-file: own.crt\n    key-file: own.key\n${more}`;
const remote = (port, trust) =>
  `remote:\n  - id: peer\n    quic: on\n    address: 127.0.0.1@${port}\n    ca-file: peer.crt\n    ${trust}\n`;
const KEY = "key:\n  - id: k\n    algorithm: hmac-sha256\n    secret: c2VjcmV0c2VjcmV0c2VjcmV0\n";
const zones = { "example.org": `${APEX}www 60 A 192.0.2.1\n$GENERATE 1-20000 h$ TXT "${"x".repeat(60)}"\n` };
const WWW = "www.example.org. 60 IN A 192.0.2.1\n";

const port = await freePort();
const OPEN = `log:\n  - target: stderr\n    server: info\n    quic: notice
acl:\n  - id: q\n    protocol: quic\n    action: transfer\ntemplate:\n  - id: default\n    acl: q\n`;
const limits = (more = "", idle = 2) => listening(port, `    quic-idle-close-timeout: ${idle}\n${more}`) + OPEN;
// On a busy machine a transfer overruns the client's socket, and getting over that loss can take seconds.
const PATIENT = limits("", 60);
const server = await startSheetbend({ config: PATIENT, zones, files: files(own, own) });
const ca = join(server.directory, "own.crt");
const aioquic = (...words) =>
  outputOf([
    "/opt/sheetbend-quic/bin/python",
    join(import.meta.dirname, "peers/doq-client.py"),
    `${port}`,
    ca,
    ...words,
  ]);
const ours = (...words) =>
  runSheetbend(["query", "--quic", "--ca", ca, "--tls-name", "dns.example", `@127.0.0.1@${port}`, "--short", ...words]);

describe("aioquic with dnspython", () => {
  const query = (id) => framed(encodeQuery("www.example.org", { id })).toString("hex");

  test("gets an answer, and a transfer that TCP does not get", async () => {
    expect(await aioquic("ask", "www.example.org", "A")).toBe(WWW);
    expect(await aioquic("axfr", "example.org")).toBe("20004\n");
    expect((await server.ask("example.org AXFR", { tcp: true })).rcode).toBe("NOTAUTH");
  });

  test("is answered when it resumes with early data", async () => {
    expect(await aioquic("early", "www.example.org")).toBe(WWW);
  });

  test.each([
    ["an id other than 0", [query(7), "1"], "ConnectionTerminated 2"],
    ["two messages", [query(0), "2"], "ConnectionTerminated 2"],
    ["more than a message can have", ["ff", "200000", "open"], "ConnectionTerminated 2"],
    ["half a message, and then only pings", ["0020", "1", "open"], "StreamReset 4"],
  ])("is stopped by a stream with %s", async (_, words, outcome) => {
    await server.reload({ config: limits() });
    expect(await aioquic("raw", ...words)).toBe(`${outcome}\n`);
    await server.waitForLog("QUIC, remote 127.0.0.1");
  });

  test("is held to quic-max-clients and quic-outbuf-max-size", async () => {
    expect(await aioquic("second")).toBe("connected\n");
    await server.reload({ config: limits("    quic-outbuf-max-size: 20\n") });
    expect(await aioquic("raw", query(0), "1")).toBe("StreamReset 4\n");
    await server.reload({ config: limits("    quic-max-clients: 1\n") });
    expect(await aioquic("second")).toBe("refused\n");
    await server.reload({ config: PATIENT });
  });
});

test("sheetbend query asks and transfers, and checks the name", async () => {
  expect((await ours("www.example.org")).stdout).toBe("192.0.2.1\n");
  expect((await ours("example.org", "AXFR")).stdout.split("\n")).toHaveLength(20_005);
  expect((await ours("--tls-name", "wrong.example", "www.example.org")).stderr).toContain(
    "certificate that is not trusted",
  );
});

test("a forwarder asks over QUIC, also after the upstream has taken a new socket", async () => {
  const config = `resolver:\n  - id: q\n    type: forward\n    protocol: quic\n    host: 127.0.0.1@${port}
    ca-file: peer.crt\n    tls-name: dns.example\n    cache-size: 0\n    timeout: 5s\n`;
  const forwarder = await startSheetbend({ config, files: files(other, own) });
  const replies = await Promise.all(Array.from({ length: 150 }, (_, i) => forwarder.ask(`h${i + 1}.example.org TXT`)));
  expect(replies.filter(({ answer }) => answer.length === 1)).toHaveLength(150);
  await server.reload({ config: limits("    quic-max-clients: 500\n") });
  await expect.poll(async () => (await forwarder.ask("www.example.org")).answer).toHaveLength(1);
});

test("a forwarder waits for its turn at an upstream that allows few streams", async () => {
  const upstream = createQuicServer({ alpn: ["doq"], runtimeMode: "portable", ...own, initialMaxStreamsBidi: 4 });
  onTestFinished(() => upstream.close());
  upstream.on("session", (session) =>
    session.on("stream", async (stream) => {
      const [request] = await once(stream, "data");
      stream.end(Buffer.from(request).fill(request[4] | 0x80, 4, 5));
    }),
  );
  const { port } = await upstream.listen(await freePort(), "127.0.0.1");
  const config = `resolver:\n  - id: q\n    type: forward\n    protocol: quic\n    host: 127.0.0.1@${port}
    ca-file: peer.crt\n    tls-name: dns.example\n    timeout: 10s\n`;
  const forwarder = await startSheetbend({ config, files: files(other, own) });
  const replies = await Promise.all(Array.from({ length: 40 }, (_, i) => forwarder.ask(`h${i}.test`)));
  expect(replies.filter(({ rcode }) => rcode === "NOERROR")).toHaveLength(40);
});

test("a broken certificate at a reload leaves the last good one", async () => {
  await server.reload({ files: { "own.key": other.key } });
  expect(server.log).toContain("the last good certificate is kept");
  expect(await aioquic("ask", "www.example.org", "A")).toBe(WWW);
});

test("two pinned servers exchange an update, NOTIFY and transfers, and a wrong pin gets nothing", async () => {
  const [first, second] = [await freePort(), await freePort()];
  const acl = "acl:\n  - id: peer\n    remote: peer\n    protocol: quic\n    action: [transfer, notify, update]\n";
  const primary = await startSheetbend({
    config: `${listening(first)}${KEY}${remote(second, `cert-key: ${pinOf(other)}\n    key: k`)}${acl}zone:
  - domain: example.org\n    acl: peer\n    notify: peer\n`,
    zones: { "example.org": APEX },
    files: files(own, other),
  });
  const configFor = (
    pinned,
  ) => `${listening(second)}${KEY}${remote(first, `cert-key: ${pinOf(pinned)}\n    key: k`)}${acl}  - id: local
    action: update\nzone:\n  - domain: example.org\n    acl: [peer, local]\n    master: peer\n`;
  const secondary = await startSheetbend({ config: configFor(other), files: files(other, own) });
  await secondary.waitForLog("no certificate in ca-file matches a cert-key");
  await secondary.reload({ config: configFor(own) });
  await secondary.waitForZone("example.org", 1);
  const reply = await exchangeTcp(secondary, encodeMessage(updateMessage(["add new 60 TXT x"])));
  expect(decodeReply(reply).rcode).toBe("NOERROR");
  await secondary.waitForZone("example.org", 2);
  expect(primary.log).toMatch(/IXFR, outgoing.*key k\., finished/);
});

test("a rule knows a client by the name in its certificate, if server.ca-file vouches for that", async () => {
  const at = await freePort();
  const configFor = (
    name,
  ) => `${listening(at, "    ca-file: peer.crt\n")}acl:\n  - id: named\n    cert-hostname: ${name}
    action: transfer\nzone:\n  - domain: example.org\n    acl: named\n`;
  const primary = await startSheetbend({
    config: configFor("another.example"),
    zones: { "example.org": APEX },
    files: files(own, other),
  });
  const secondary = await startSheetbend({
    config: `${listening(await freePort())}${remote(at, "cert-hostname: dns.example")}zone:\n  - domain: example.org\n    master: peer\n`,
    files: files(selfSignedCertificate(), own),
  });
  await secondary.waitForLog("failed, next try");
  const refresh = () => runSheetbend(["zone-refresh", "-b", "-c", secondary.configPath]).then(({ code }) => code);
  secondary.write({ files: files(other, own) });
  expect(await refresh()).toBe(1);
  await primary.reload({ config: configFor("dns.example") });
  secondary.write({ files: files(selfSignedCertificate(), own) });
  expect(await refresh()).toBe(1);
  secondary.write({ files: files(other, own) });
  expect(await refresh()).toBe(0);
});

test("without cert-file, kdig is answered under the pin that is logged", async () => {
  const at = await freePort();
  const { log } = await startSheetbend({
    config: `server:\n    listen-quic: 127.0.0.1@${at}\n`,
    zones: { "example.org": APEX },
  });
  const [, pin] = /self-signed, with cert-key (\S+)/.exec(log);
  const words = ["kdig", "@127.0.0.1", "-p", `${at}`, `+tls-pin=${pin}`, "+quic", "+short", "example.org", "NS"];
  expect(await outputOf(words)).toContain("ns.example.org.");
});

test("without the library, the error names what to install", async () => {
  const hide = `import { registerHooks } from "node:module";
    registerHooks({ resolve: (name, context, next) => next(name.replace("@currentspace/", "@absent/"), context) });`;
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(hide)}` };
  const { stderr } = await runSheetbend(["query", "--quic", `@127.0.0.1@${port}`, "example.org"], { env });
  expect(stderr).toContain("npm install @currentspace/http3");
});
