import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect as connectTcp, type Socket } from "node:net";
import { buffer } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { Type } from "../../engine/protocol.ts";
import { encodeMessage } from "../../engine/wire/message.ts";
import { TsigChain } from "../../gateway/client/remote/tsig-chain.ts";
import { systemClock } from "../../gateway/platform/clock.ts";
import { ixfrFrom, keyConfig, keyNamed, notifyFor, requestFor } from "../authority/secondary/peers.ts";
import { updateMessage, zoneText } from "../authority/update/updating.ts";
import { selfSignedCertificate } from "../client/certificate.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { heldMegabytes, watchThreads } from "../support/memory.ts";
import { serverReport } from "../support/operator.ts";
import { freePort } from "../support/ports.ts";
import { TcpConnection } from "../support/transports.ts";

const host = "127.0.0.1";
const NS = ["ns.example.org. 300 A 192.0.2.53"];
const good = encodeQuery("ns.example.org");

const REQUESTS = [
  requestFor(Type.AXFR),
  ixfrFrom(0),
  notifyFor(),
  updateMessage(["present ns A", "add a 300 MX 1 ns"]),
].map(encodeMessage);
const COOKIE = { code: 10, data: Buffer.alloc(8, 1) };
const QUERIES = [good, encodeQuery("a.b.example.org TXT", { dnssec: true, edns: { options: [COOKIE] } })];
const SIGNED = [good, ...REQUESTS].map((wire) => new TsigChain(keyNamed("known"), systemClock).sign(wire));
const WELL_FORMED = [...QUERIES, ...QUERIES, ...REQUESTS, ...SIGNED];

/** The same series on every run: requests of each kind with bytes changed, cut off or added. */
function mangler(seed = 1) {
  const below = (limit) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return (seed >>> 8) % limit;
  };
  return () => {
    const whole = WELL_FORMED[below(WELL_FORMED.length)];
    const bytes = Buffer.alloc([whole.length, whole.length, below(whole.length), whole.length + below(40)][below(4)]);
    bytes.fill(whole);
    for (let left = 1 + below(4); left > 0; left--) bytes[below(whole.length)] = [0, 0xc0, 0xff, below(256)][below(4)];
    return bytes;
  };
}

async function udpClient({ port }, onReply) {
  const socket = createSocket("udp4").on("message", onReply);
  onTestFinished(() => void socket.close());
  await new Promise((resolve) => socket.connect(port, host, resolve));
  return socket;
}

test.each(["batched", "portable"])(
  "200,000 mangled packets cost no answer and no memory, over %s UDP",
  async (path) => {
    vi.stubEnv("SHEETBEND_UDP", path);
    const { gateway, server, clock, log } = await startInProcess({
      api: true,
      config: `${keyConfig("known")}zone:\n  - domain: example.org\n    dnssec-signing: on\n    zonefile-sync: -1\n`,
      zones: { "example.org": zoneText() },
    });
    const wrong = [];
    const asRequests = await udpClient(
      server,
      (reply) => (reply[2] & 0x80 && reply.length <= 1232) || wrong.push(reply),
    );
    const asReplies = await udpClient(server, (reply) => wrong.push(reply));
    const mangle = mangler();
    const flood = async (packets) => {
      // No more at once than the server's socket can hold, so that each one is seen.
      for (let sent = 0; sent < packets; sent += 100) {
        for (const packet of Array.from({ length: 100 }, mangle))
          (packet[2] & 0x80 ? asReplies : asRequests).send(packet);
        asReplies.send(good.with(2, 0x80));
        expect((await server.ask("ns.example.org")).answer).toEqual(NS);
      }
    };
    const logged = log.length;
    await flood(50_000);
    const before = await heldMegabytes();
    await flood(150_000);
    const seen = () => serverReport(gateway).then(({ totals }) => totals.udpQueries + totals.udpRejected);
    await expect.poll(seen).toBe(200_000 + 2 * 2000);

    const connection = await TcpConnection.open(server);
    connection.send(...Array.from({ length: 20_000 }, mangle), encodeQuery("last.example.org"));
    connection.socket.end();
    let wasAnswered = false;
    for (let reply = await connection.receive(); reply; reply = await connection.receive()) {
      wasAnswered ||= reply.includes("\x04last");
    }
    expect([wasAnswered, wrong]).toEqual([true, []]);
    expect((await heldMegabytes()) - before).toBeLessThan(2);
    await clock.advance(10);
    // 100 of each of the six kinds that these packets cause, and the count of the rest.
    expect(log.slice(logged).map((line) => line.split(":")[0])).toEqual(Array(601).fill("notice"));
    expect(log.at(-1)).toMatch(/\d+ more lines about bad requests were not logged/);
  },
);

test.each(["threads", "portable"])("mangled messages and streams cost no answer and no memory: %s", async (path) => {
  vi.stubEnv("SHEETBEND_TCP", path);
  const [tlsPort, httpsPort] = [await freePort(), await freePort()];
  const { cert: ca, key } = selfSignedCertificate();
  const { server, log } = await startInProcess({
    api: true,
    config: `server:
    tcp-workers: 2
    listen-tls: ${host}@${tlsPort}
    listen-https: ${host}@${httpsPort}
    cert-file: tls.crt
    key-file: tls.key
${keyConfig("known")}`,
    zones: { "example.org": zoneText() },
    files: { "tls.crt": ca, "tls.key": key },
  });
  const heldByThreads = watchThreads();
  const mangle = mangler();
  const tcp = (port: number) => connectTcp({ host, port });
  const tls = (port: number, protocol: string) => connectTls({ host, port, ca, ALPNProtocols: [protocol] });

  const onStream = async (socket: Socket) => {
    const connection = new TcpConnection(socket);
    connection.send(...Array.from({ length: 5000 }, mangle), encodeQuery("last.example.org"));
    socket.end();
    let wasAnswered = false;
    for (let reply = await connection.receive(); reply; reply = await connection.receive()) {
      wasAnswered ||= reply.includes("\x04last");
    }
    expect(wasAnswered).toBe(true);
  };
  const overHttps = async () => {
    const session = connectHttp2(`https://${host}:${httpsPort}`, { ca });
    const fields = { ":method": "POST", ":path": "/dns-query", "content-type": "application/dns-message" };
    const post = (body: Uint8Array) => buffer(session.request(fields).end(body));
    for (let i = 0; i < 40; i++) await Promise.all(Array.from({ length: 50 }, () => post(mangle())));
    expect(decodeReply(await post(good)).answer).toEqual(NS);
    session.destroy();
  };
  /** In place of frames, of a handshake, or of the rest of one's first record. */
  const noise = async () => {
    const preface = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0");
    const hello = Buffer.of(22, 3, 1, 0, 40, 1, 0, 0, 36, 3, 3);
    const ways: [Socket, Uint8Array][] = [
      [tcp(server.port), mangle()],
      [tcp(tlsPort), mangle()],
      [tcp(tlsPort), hello],
      [tcp(httpsPort), hello],
      [tls(httpsPort, "h2"), preface],
    ];
    for (const [socket, start] of ways)
      socket
        .on("error", () => {})
        .resume()
        .end(Buffer.concat([start, mangle()]));
    await Promise.all(ways.map(([socket]) => once(socket, "close").catch(() => {})));
  };
  const round = async () => {
    await Promise.all([onStream(tcp(server.port)), onStream(tls(tlsPort, "dot")), overHttps()]);
    for (let i = 0; i < 50; i++) await noise();
  };

  for (let i = 0; i < 3; i++) await round();
  const [before, beforeInThreads] = [await heldMegabytes(), await heldByThreads()];
  for (let i = 0; i < 6; i++) await round();
  expect((await heldMegabytes()) - before).toBeLessThan(2);
  expect((await heldByThreads()) - beforeInThreads).toBeLessThan(2);
  expect(log.filter((line) => /^(error|warning)/.test(line))).toEqual([]);
});
