import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { request } from "node:https";
import { connect as connectTcp } from "node:net";
import { buffer } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import { afterEach, describe, expect, test } from "vitest";
import { selfSignedCertificate } from "../../client/certificate.ts";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { serverReport } from "../../support/operator.ts";
import { freePort } from "../../support/ports.ts";
import { exchangeUdp, TcpConnection } from "../../support/transports.ts";
import { APEX } from "../../support/zones.ts";

const host = "127.0.0.1";
const [tlsPort, httpsPort] = [await freePort(), await freePort()];
const first = selfSignedCertificate();
const configFor = (tls, https) => `server:
    listen-tls: ${host}@${tls}
    listen-https: ${host}@${https}
    cert-file: tls.crt
    key-file: tls.key
    tcp-max-clients: 8
    proxy-allowlist: 127.0.0.2
resolver:
  - id: own
    type: authoritative
  - id: inside
    type: forward
    host: 127.0.0.1@9
    domain: unused.test
    allow: 192.0.2.7
`;
const filesOf = ({ cert, key }) => ({ "tls.crt": cert, "tls.key": key });
const { gateway, server, clock, log } = await startInProcess({
  api: true,
  config: configFor(tlsPort, httpsPort),
  zones: { "example.org": `${APEX}ns 300 A 192.0.2.53\nwww 300 A 192.0.2.1\n` },
  files: filesOf(first),
});
const WWW = ["www.example.org. 300 A 192.0.2.1"];
const query = encodeQuery("www.example.org", { id: 0 });
const POST = { method: "POST", path: "/dns-query", headers: { "content-type": "application/dns-message" } };

const opened = [];
const track = (socket) => opened[opened.push(socket.on("error", () => {})) - 1];
const open = async () => (await serverReport(gateway)).connections.open;
afterEach(async () => {
  for (const socket of opened.splice(0)) socket.destroy();
  await expect.poll(open).toBe(0);
});

async function secure(port, ALPNProtocols, ca = first.cert) {
  const socket = track(connectTls({ host, port, ca, ALPNProtocols }));
  await once(socket, "secureConnect");
  return socket;
}

const session = () => track(connectHttp2(`https://${host}:${httpsPort}`, { ca: first.cert }));

async function overHttp2({ method = "GET", path, headers = {} }, body?) {
  const stream = session().request({ ":method": method, ":path": path, ...headers }, { endStream: !body });
  if (body) stream.end(body);
  const [fields] = await once(stream, "response");
  return { status: fields[":status"], headers: fields, body: await buffer(stream) };
}

async function overHttp1(options, body?) {
  const sent = track(request({ host, port: httpsPort, ca: first.cert, agent: false, ...options }));
  const [response] = await once(sent.end(body), "response");
  return { status: response.statusCode, headers: response.headers, body: await buffer(response) };
}

describe("DNS over TLS", () => {
  test.each([[["dot"]], [undefined]])("answers pipelined queries, with ALPN %s", async (protocols) => {
    const connection = new TcpConnection(await secure(tlsPort, protocols));
    expect(connection.socket.alpnProtocol).toBe(protocols?.[0] ?? false);
    connection.send(query, encodeQuery("www.example.org", { edns: { options: [{ code: 12, length: 8 }] } }));
    expect(decodeReply(await connection.receive()).answer).toEqual(WWW);
    expect(await connection.receive()).toHaveLength(468);
  });

  test("closes a connection that does not speak TLS", async () => {
    const connection = await TcpConnection.open({ port: tlsPort });
    connection.send(query);
    expect(await connection.receive()).toBeUndefined();
  });
});

describe.each([
  ["HTTP/2", overHttp2],
  ["HTTP/1.1", overHttp1],
])("DoH over %s", (_, fetch) => {
  test("answers a POST, and a GET with no Accept header and other parameters", async () => {
    const get = { path: `/dns-query?x=1&dns=${query.toString("base64url")}&ct` };
    for (const { status, headers, body } of [await fetch(POST, query), await fetch(get)]) {
      expect([status, headers["content-type"]]).toEqual([200, "application/dns-message"]);
      expect(headers["cache-control"]).toBe("private, max-age=300");
      expect(headers["content-length"]).toBe(`${body.length}`);
      expect(decodeReply(body).answer).toEqual(WWW);
    }
  });

  test("has the Worker's JSON API and page", async () => {
    const { body } = await fetch({ path: "/resolve?name=www.example.org" });
    expect(JSON.parse(body).Answer[0].data).toBe("192.0.2.1");
    expect(String((await fetch({ path: "/" })).body)).toContain(`https://${host}:${httpsPort}/dns-query`);
  });

  test.each([
    [415, { ...POST, headers: { "content-type": "text/plain" } }, query],
    [413, POST, Buffer.alloc(70_000)],
    [400, POST, Buffer.alloc(3)],
    [400, POST, undefined],
    [400, { path: "/dns-query" }, undefined],
    [400, { path: "/dns-query", method: "TRACE" }, undefined],
    [405, { path: "/dns-query", method: "PUT" }, query],
    [204, { path: "/dns-query", method: "OPTIONS" }, undefined],
    [200, { path: `/dns-query?dns=${query.toString("base64url")}`, method: "HEAD" }, undefined],
    [404, { path: "/other" }, undefined],
  ])("gives %i for %j", async (status, options, body) => {
    expect((await fetch(options, body)).status).toBe(status);
  });
});

describe("slow clients", () => {
  test("are closed after tcp-idle-timeout, whatever they trickle", async () => {
    const handshake = track(connectTcp({ host, port: httpsPort }));
    const http1 = await secure(httpsPort, ["http/1.1"]);
    await secure(tlsPort, ["dot"]);
    const http2 = session();
    const stream = track(http2.request({ ":method": "POST", ":path": POST.path, ...POST.headers }));
    await once(http2, "remoteSettings");
    expect(http2.remoteSettings.maxConcurrentStreams).toBe(100);
    await clock.advance(9);
    handshake.write(Uint8Array.of(22));
    http1.write("GET /");
    stream.write("x");
    await new Promise((resolve) => http2.ping(resolve));
    expect(await open()).toBe(4);
    await clock.advance(1);
    await expect.poll(open).toBe(0);
  });

  test("that send a byte at a time are answered in the end, and hold up nobody", async () => {
    const dot = new TcpConnection(await secure(tlsPort, ["dot"]));
    const stream = track(session().request({ ":method": "POST", ":path": POST.path, ...POST.headers }));
    const good = new TcpConnection(await secure(tlsPort, ["dot"]));
    dot.socket.write(Uint8Array.of(0, query.length));
    for (const [i, byte] of query.entries()) {
      for (const slow of [dot.socket, stream]) slow.write(Uint8Array.of(byte));
      good.send(query);
      expect(decodeReply(await good.receive()).answer).toEqual(WWW);
      if (i % 16 === 0) expect(decodeReply((await overHttp2(POST, query)).body).answer).toEqual(WWW);
    }
    expect(decodeReply(await dot.receive()).answer).toEqual(WWW);
    expect(decodeReply(await buffer(stream.end())).answer).toEqual(WWW);
  });

  test("give way to a good client at tcp-max-clients", async () => {
    for (let i = 0; i < 12; i++) await once(track(connectTcp({ host, port: tlsPort })), "connect");
    expect((await overHttp2(POST, query)).status).toBe(200);
    const { connections, totals } = await serverReport(gateway);
    expect([connections.open, totals.tcpRejected]).toEqual([8, 5]);
  });

  test("can hold only 16 MB of unfinished bodies", async () => {
    const statuses = [];
    for (const http2 of [session(), session(), session()]) {
      for (let i = 0; i < 100; i++) {
        const stream = track(http2.request({ ":method": "POST", ":path": POST.path, ...POST.headers }));
        stream.on("response", (fields) => statuses.push(fields[":status"])).write(Buffer.alloc(60_000));
      }
    }
    await expect.poll(() => statuses[0], { timeout: 10_000 }).toBe(429);
    const whole = { ...POST, headers: { ...POST.headers, "content-length": query.length } };
    expect((await overHttp2(whole, query)).status).toBe(200);
  });
});

test("a PROXY v2 header names the client, but only from a listed proxy", async () => {
  const header = Buffer.from("0d0a0d0a000d0a515549540a2112000cc0000207c00002351f900035", "hex");
  const proxied = (from, timeout?) => exchangeUdp(server, Buffer.concat([header, query]), { from, timeout });
  expect(decodeReply(await proxied("127.0.0.2"))).toMatchObject({ answer: WWW, flags: ["AA", "RA"] });
  expect(decodeReply(await proxied("127.0.0.3"))).toMatchObject({ rcode: "NOTIMP", answer: [] });
  for (let length = 0; length < header.length; length++) {
    await exchangeUdp(server, header.subarray(0, length), { from: "127.0.0.2", timeout: 1 });
  }
  expect(await server.ask("www.example.org", { from: "127.0.0.2" })).toMatchObject({ answer: WWW, flags: ["AA"] });
  expect(log.filter((line) => line.startsWith("error"))).toEqual([]);
});

test("a reload takes a new certificate, and keeps the last good one", async () => {
  const second = selfSignedCertificate();
  const old = new TcpConnection(await secure(tlsPort, ["dot"]));
  server.write({ files: filesOf({ cert: Buffer.from(`\ufeff${second.cert}`, "utf16le"), key: second.key }) });
  await gateway.reload();
  server.write({ files: filesOf({ cert: second.cert, key: first.key }) });
  await gateway.reload();
  expect(log.join("\n")).toMatch(/error: the last good certificate is kept: .*key values mismatch/);
  for (const port of [tlsPort, httpsPort]) expect((await secure(port, undefined, second.cert)).authorized).toBe(true);
  old.send(query);
  expect(decodeReply(await old.receive()).answer).toEqual(WWW);
});

test("a missing certificate ends the start", async () => {
  await expect(startInProcess({ config: configFor(0, 0) })).rejects.toThrow(/cannot read server.cert-file .*no such/);
});
