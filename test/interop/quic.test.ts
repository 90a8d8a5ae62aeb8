import { createPublicKey, generateKeyPairSync, hash } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { Flag, Type } from "../../engine/protocol.ts";
import { encodeMessage } from "../../engine/wire/message.ts";
import { selfSigned } from "../../gateway/platform/tls/self-signed.ts";
import { edns, requestFor } from "../authority/secondary/peers.ts";
import { updateMessage } from "../authority/update/updating.ts";
import { selfSignedCertificate } from "../client/certificate.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, Program } from "../support/program.ts";
import { runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { exchangeTcp, framed } from "../support/transports.ts";
import { APEX } from "../support/zones.ts";

const [own, other] = [selfSignedCertificate(), selfSignedCertificate()];
const pinOf = ({ cert }) => hash("sha256", createPublicKey(cert).export({ type: "spki", format: "der" }), "base64");
/** As Knot makes for itself. */
function ed25519Identity() {
  const { privateKey } = generateKeyPairSync("ed25519");
  return { cert: selfSigned(privateKey, "knot"), key: privateKey.export({ type: "pkcs8", format: "pem" }) };
}
const files = (mine, theirs) => ({ "own.crt": mine.cert, "own.key": mine.key, "peer.crt": theirs.cert });
const listening = (port, more = "") =>
  `server:\n    listen-quic: 127.0.0.1@${port}\n    cert-file: own.crt\n    key-file: own.key\n${more}`;
const remote = (port, trust) => `remote:\n  - id: peer\n    quic: on\n    address: 127.0.0.1@${port}\n    ${trust}\n`;
const KEY = "key:\n  - id: k\n    algorithm: hmac-sha256\n    secret: c2VjcmV0c2VjcmV0c2VjcmV0\n";
const zones = { "example.org": `${APEX}www 60 A 192.0.2.1\n$GENERATE 1-20000 h$ TXT "${"x".repeat(60)}"\n` };
const WWW = "www.example.org. 60 IN A 192.0.2.1\n";

const port = await freePort();
const OPEN = `log:\n  - target: stderr\n    server: info\n    quic: notice
acl:\n  - id: q\n    protocol: quic\n    action: transfer\ntemplate:\n  - id: default\n    acl: q\n`;
const limits = (more = "") => listening(port, more) + OPEN;
const IMPATIENT = limits("    quic-idle-close-timeout: 1\n");
const server = await startSheetbend({ config: limits(), zones, files: files(own, own) });
const ca = join(server.directory, "own.crt");
const python = (script, ...words) => [
  "/opt/sheetbend-quic/bin/python",
  join(import.meta.dirname, "peers", script),
  ...words,
];
const aioquic = (...words) => outputOf(python("doq-client.py", `${port}`, ca, ...words));
const ours = (...words) =>
  runSheetbend(["query", "--quic", "--ca", ca, "--tls-name", "dns.example", `@127.0.0.1@${port}`, "--short", ...words]);

describe("aioquic with dnspython", () => {
  const query = (id) => framed(encodeQuery("www.example.org", { id })).toString("hex");
  const queryWith = (more) =>
    framed(Buffer.from(encodeMessage(requestFor(Type.A, "www.example.org", { id: 0, ...more })))).toString("hex");
  const keepalive = edns({ code: 11, data: new Uint8Array(0) });

  test("gets an answer, and a transfer that TCP does not get", async () => {
    expect(await aioquic("ask", "www.example.org", "A")).toBe(WWW);
    expect(await aioquic("axfr", "example.org")).toBe("20004\n");
    expect((await server.ask("example.org AXFR", { tcp: true })).rcode).toBe("NOTAUTH");
  });

  test("gets a whole transfer although datagrams are lost", async () => {
    expect(await aioquic("axfr", "example.org", "lossy")).toBe("20004\n");
  });

  test("gets a padded reply to any query with EDNS", async () => {
    expect(await aioquic("size", "www.example.org")).toBe("468\n");
  });

  test("is answered when it resumes with early data", async () => {
    expect(await aioquic("early", "www.example.org")).toBe(WWW);
  });

  test.each([
    ["an id other than 0", [query(7), "1"], "ConnectionTerminated 2"],
    ["two messages", [query(0), "2"], "ConnectionTerminated 2"],
    ["edns-tcp-keepalive", [queryWith({ edns: keepalive }), "1"], "ConnectionTerminated 2"],
    ["a message that gets no reply", [queryWith({ flags: Flag.QR }), "1"], "StreamReset 1"],
    ["more than a message can have", ["ff", "200000", "open"], "ConnectionTerminated 2"],
    ["half a message, and then only pings", ["0020", "1", "open"], "StreamReset 4"],
  ])("is stopped by a stream with %s", async (_, words, outcome) => {
    expect(await aioquic("raw", ...words)).toBe(`${outcome}\n`);
    await server.waitForLog("QUIC, remote 127.0.0.1");
  });

  test.each([
    ["opens a stream with one direction", ["one-way"], "ConnectionTerminated 2"],
    ["asks nothing", ["idle"], "ConnectionTerminated 0"],
    ["gives a transfer no more room", ["unread", "example.org"], "StreamReset 4"],
    ["leaves no room for the end of a reply", ["starved", "www.example.org"], "ConnectionTerminated 4"],
  ])("is stopped when it %s", async (_, words, outcome) => {
    await server.reload({ config: words[0] === "one-way" ? limits() : IMPATIENT });
    expect(await aioquic(...words)).toBe(`${outcome}\n`);
  });

  test("is held to quic-max-clients and quic-outbuf-max-size", async () => {
    await server.reload({ config: limits() });
    expect(await aioquic("second")).toBe("connected\n");
    await server.reload({ config: limits("    quic-outbuf-max-size: 20\n") });
    expect(await aioquic("raw", query(0), "1")).toBe("StreamReset 4\n");
    await server.reload({ config: limits("    quic-max-clients: 1\n") });
    expect(await aioquic("second")).toBe("refused\n");
    await server.reload({ config: limits() });
  });
});

test("an update that waits for its turn is dropped when its stream is cancelled, and a stop tells the client", async () => {
  const at = await freePort();
  const held = await startSheetbend({
    config: `${listening(at, "    quic-idle-close-timeout: 60\n")}external:\n  - id: e\nacl:\n  - id: all\n    action: update
zone:\n  - domain: example.org\n    acl: all\n    external-validation: e\n`,
    zones: { "example.org": APEX },
    files: files(own, own),
  });
  await runSheetbend(["zone-commit", "example.org", "-c", held.configPath]);
  const first = exchangeTcp(held, encodeMessage(updateMessage(["add new 60 TXT x"]))).catch(() => {});
  await held.waitForLog("serial 2 is waiting");
  const client = outputOf(python("doq-client.py", `${at}`, ca, "cancel", "example.org"));
  await held.waitForLog("the client has gone");
  expect(await held.stop()).toMatchObject({ code: 0 });
  expect(await client).toBe("closed by the server\n");
  await first;
});

test("sheetbend query asks and transfers, and checks the name", async () => {
  expect((await ours("www.example.org")).stdout).toBe("192.0.2.1\n");
  expect((await ours("example.org", "AXFR")).stdout.split("\n")).toHaveLength(20_005);
  expect((await ours("--tls-name", "wrong.example", "www.example.org")).stderr).toContain("wrong.example");
  const untrusting = await runSheetbend(["query", "--quic", `@127.0.0.1@${port}`, "www.example.org"]);
  expect(untrusting.stderr).toContain("not from a trusted authority");
});

test("a transfer is whole although each datagram, both ways, comes with mangled copies and a repeat", async () => {
  const [front, back] = [createSocket("udp4"), createSocket("udp4")];
  onTestFinished(() => [front.close(), back.close()]);
  await Promise.all([front, back].map((socket) => once(socket.bind(0, "127.0.0.1"), "listening")));
  let [client, count] = [0, 0];
  const relay = (socket, datagram, to) => {
    const at = (37 * count++) % datagram.length;
    const flipped = Buffer.from(datagram).fill(datagram[at] ^ 0x55, at, at + 1);
    for (const copy of [datagram, flipped, datagram.subarray(0, at), datagram]) socket.send(copy, to, "127.0.0.1");
  };
  front.on("message", (datagram, sender) => {
    client = sender.port;
    relay(back, datagram, port);
  });
  back.on("message", (datagram) => relay(front, datagram, client));
  const words = ["query", "--quic", "--ca", ca, `@127.0.0.1@${front.address().port}`, "--short", "example.org", "AXFR"];
  const { stdout, stderr } = await runSheetbend(words);
  expect(stdout.split("\n"), stderr).toHaveLength(20_005);
});

const forwarding = (
  to,
  more = "",
) => `resolver:\n  - id: q\n    type: forward\n    protocol: quic\n    host: 127.0.0.1@${to}
    ca-file: peer.crt\n    tls-name: dns.example\n    cache-size: 0\n    timeout: 10s\n${more}`;

test("a forwarder keeps its connection through the upstream's new certificate, and makes another after its restart", async () => {
  const at = await freePort();
  const config = listening(at, "    quic-idle-close-timeout: 60\n");
  const upstream = await startSheetbend({ config, zones, files: files(own, own) });
  const forwarder = await startSheetbend({ config: forwarding(at), files: files(other, own) });
  const replies = await Promise.all(Array.from({ length: 150 }, (_, i) => forwarder.ask(`h${i + 1}.example.org TXT`)));
  expect(replies.filter(({ answer }) => answer.length === 1)).toHaveLength(150);
  await upstream.reload({ files: files(other, own) });
  expect((await forwarder.ask("www.example.org")).answer).toHaveLength(1);
  const newClient = ["query", "--quic", "--ca", ca, `@127.0.0.1@${at}`, "www.example.org"];
  expect((await runSheetbend(newClient)).stderr).toContain("not from a trusted authority");
  upstream.write({ files: files(own, own) });
  await upstream.stop();
  await upstream.start();
  expect((await forwarder.ask("www.example.org")).answer).toHaveLength(1);
});

async function startAioquic({ cert, key }) {
  const at = await freePort();
  server.write({ files: { [`${at}.crt`]: cert, [`${at}.key`]: key } });
  const paths = ["crt", "key"].map((kind) => join(server.directory, `${at}.${kind}`));
  const program = new Program(python("doq-server.py", `${at}`, ...paths)).spawn();
  onTestFinished(() => program.stop());
  await program.waitForLog("ready");
  return { at, program };
}

test("a forwarder pads its queries, and waits for its turn at an upstream that allows few streams", async () => {
  const { at, program } = await startAioquic(own);
  const forwarder = await startSheetbend({ config: forwarding(at), files: files(other, own) });
  const replies = await Promise.all(Array.from({ length: 40 }, (_, i) => forwarder.ask(`h${i}.test`)));
  expect(replies.filter(({ rcode }) => rcode === "NOERROR")).toHaveLength(40);
  expect(await program.waitForLog("asked by")).toBe("asked by 127.0.0.1 in 128");
});

test("NOTIFY reaches a server that is known by the pin of an Ed25519 key alone, from the address in via", async () => {
  const identity = ed25519Identity();
  const { at, program } = await startAioquic(identity);
  const primary = await startSheetbend({
    config: `${remote(at, `cert-key: ${pinOf(identity)}\n    via: 127.0.0.7`)}zone:\n  - domain: example.org\n    notify: peer\n`,
    zones: { "example.org": APEX },
  });
  expect(await program.waitForLog("asked by")).toBe("asked by 127.0.0.7 in 128");
  expect(await primary.waitForLog(/notify, outgoing/i)).toContain("serial 1");
});

test("a broken certificate at a reload leaves the last good one", async () => {
  await server.reload({ files: { "own.key": other.key } });
  expect(server.log).toContain("the last good certificate is kept");
  expect(await aioquic("ask", "www.example.org", "A")).toBe(WWW);
});

test("two pinned servers exchange an update, NOTIFY and transfers, and a wrong pin gets nothing", async () => {
  const [first, second] = [await freePort(), await freePort()];
  const [own, other] = [ed25519Identity(), ed25519Identity()];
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
  await secondary.waitForLog("its key matches no cert-key");
  await secondary.reload({ config: configFor(own) });
  await secondary.waitForZone("example.org", 1);
  const reply = await exchangeTcp(secondary, encodeMessage(updateMessage(["add new 60 TXT x"])));
  expect(decodeReply(reply).rcode).toBe("NOERROR");
  await secondary.waitForZone("example.org", 2);
  expect(primary.log).toMatch(/IXFR, outgoing.*key k\., finished/);

  await secondary.reload({ files: files(ed25519Identity(), own) });
  expect((await runSheetbend(["zone-retransfer", "-b", "-c", secondary.configPath])).code).toBe(1);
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
    config: `${listening(await freePort())}${remote(at, "cert-hostname: dns.example\n    ca-file: peer.crt")}zone:\n  - domain: example.org\n    master: peer\n`,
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
  const words = ["kdig", "@127.0.0.1", "-p", `${at}`, `+tls-pin=${pin}`, "+quic", "example.org", "NS"];
  const printed = await outputOf(words);
  expect(printed).toContain("ns.example.org.");
  // It sends keys for these groups. Asking it for another costs a round trip, over which it waits for a second.
  expect(printed).toMatch(/ECDHE-(X25519|SECP256R1)/);
});

test("xdp.quic is served at the addresses of xdp.listen, through sockets", async () => {
  const [plain, at] = [await freePort(), await freePort()];
  // With UDP and TCP off, no program is attached to the device.
  const config = `xdp:\n    listen: 127.0.0.1@${plain}\n    udp: off\n    quic: on\n    quic-port: ${at}\n`;
  await startSheetbend({ config, zones: { "example.org": APEX } });
  const words = ["kdig", "@127.0.0.1", "-p", `${at}`, "+quic", "+short", "example.org", "NS"];
  expect(await outputOf(words)).toContain("ns.example.org.");
});

test("each address of a server's name is tried, past a closed port and a silent one", async () => {
  const silent = createSocket("udp4");
  onTestFinished(() => void silent.close());
  await once(silent.bind(port, "127.0.0.3"), "listening");
  const hosts = `import dns from "node:dns/promises"; import { syncBuiltinESMExports } from "node:module";
    const found = [2, 3, 1].map((last) => ({ address: "127.0.0." + last, family: 4 }));
    dns.lookup = async (_, { all }) => (all ? found : found[0]);
    syncBuiltinESMExports();`;
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(hosts)}` };
  const words = ["--quic", "--ca", ca, "--tls-name", "dns.example", `@localhost@${port}`, "--short", "www.example.org"];
  expect(await runSheetbend(["query", ...words], { env })).toMatchObject({ stdout: "192.0.2.1\n", stderr: "" });
});

test("where Node has no QUIC, the error names what to install", async () => {
  const hide = `import { registerHooks } from "node:module";
    registerHooks({ resolve: (name, context, next) => next(name.replace(/^koffi$/, "absent"), context) });`;
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(hide)}` };
  const { stderr } = await runSheetbend(["query", "--quic", `@127.0.0.1@${port}`, "example.org"], { env });
  expect(stderr).toContain("install Node 24.5 or later");
});
