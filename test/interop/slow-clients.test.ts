import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect as connectHttp2 } from "node:http2";
import { connect as connectTcp } from "node:net";
import { buffer } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import { expect, test, vi } from "vitest";
import { Type } from "../../engine/protocol.ts";
import { encodeMessage } from "../../engine/wire/message.ts";
import { requestFor } from "../authority/secondary/peers.ts";
import { configWith, zoneText } from "../authority/update/updating.ts";
import { selfSignedCertificate } from "../client/certificate.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { heldMegabytes, watchThreads } from "../support/memory.ts";
import { serverReport } from "../support/operator.ts";
import { freePort } from "../support/ports.ts";
import { framed, TcpConnection } from "../support/transports.ts";

vi.setConfig({ testTimeout: 300_000 });

const host = "127.0.0.1";
const NS = ["ns.example.org. 300 A 192.0.2.53"];
const good = encodeQuery("ns.example.org");

test.each(["threads", "portable"])("waves of slow clients cost no answer and no memory: %s", async (path) => {
  vi.stubEnv("SHEETBEND_TCP", path);
  const [tlsPort, httpsPort] = [await freePort(), await freePort()];
  const { cert: ca, key } = selfSignedCertificate();
  const listeners = `server:
    listen-tls: ${host}@${tlsPort}
    listen-https: ${host}@${httpsPort}
    cert-file: tls.crt
    key-file: tls.key
    tcp-max-clients: 100
    tcp-workers: 2
`;
  // More than the kernel buffers for one connection.
  const large = `$GENERATE 1-300 h$ TXT ${`${"x".repeat(250)} `.repeat(240)}`;
  const { gateway, server, clock, log } = await startInProcess({
    api: true,
    config: configWith({ "zonefile-sync": -1, "journal-content": "none" }, listeners),
    zones: { "example.org": zoneText(1, large) },
    files: { "tls.crt": ca, "tls.key": key },
  });
  const heldByThreads = watchThreads();
  const descriptors = () => readdirSync("/proc/self/fd").length;
  const sockets = [];
  const opened = async (socket, event) => {
    sockets.push(socket.on("error", () => {}));
    await once(socket, event);
    return socket;
  };
  const tcp = (port) => opened(connectTcp({ host, port }), "connect");
  const tls = (port) => opened(connectTls({ host, port, ca }), "secureConnect");
  const http2 = () => opened(connectHttp2(`https://${host}:${httpsPort}`, { ca }), "remoteSettings");
  const request = async (headers) => (await http2()).request(headers).on("error", () => {});
  const get = (query) => request({ ":path": `/dns-query?dns=${query.toString("base64url")}` });
  const post = () => request({ ":method": "POST", ":path": "/dns-query", "content-type": "application/dns-message" });
  const askEveryListener = async () => {
    const overTls = new TcpConnection(await tls(tlsPort));
    overTls.send(good);
    const replies = [await overTls.receive(), await buffer(await get(good))].map(decodeReply);
    replies.push(await server.ask("ns.example.org"), await server.ask("ns.example.org", { tcp: true }));
    expect(replies.map(({ answer }) => answer)).toEqual([NS, NS, NS, NS]);
  };

  const wave = async () => {
    const before = await heldMegabytes();
    for (let i = 0; i < 3; i++) (await tcp(server.port)).write(framed(encodeMessage(requestFor(Type.AXFR))));
    const trickling = [];
    for (let i = 0; i < 15; i++) {
      await Promise.all([
        tcp(server.port),
        tcp(tlsPort),
        tls(tlsPort),
        http2(),
        get(encodeQuery("h1.example.org TXT")),
      ]);
      trickling.push(await tcp(server.port), await tls(tlsPort), await tls(httpsPort), await post());
    }
    for (const byte of "GET") {
      for (const client of trickling) client.write(byte);
      await askEveryListener();
    }
    // One copy of the zone would be 18.
    expect((await heldMegabytes()) - before).toBeLessThan(15);
    const openAfterWait = () => clock.advance(10).then(async () => (await serverReport(gateway)).connections.open);
    await expect.poll(openAfterWait).toBe(0);
    await Promise.all(sockets.splice(0).map((socket) => socket.destroy()));
  };
  for (let i = 0; i < 2; i++) await wave();
  const [before, beforeInThreads, descriptorsBefore] = [await heldMegabytes(), await heldByThreads(), descriptors()];
  for (let i = 0; i < 4; i++) await wave();
  expect((await heldMegabytes()) - before).toBeLessThan(2);
  expect((await heldByThreads()) - beforeInThreads).toBeLessThan(2);
  await expect.poll(descriptors).toBeLessThanOrEqual(descriptorsBefore);
  expect((await serverReport(gateway)).totals.tcpRejected).toBeGreaterThan(200);
  expect(log.filter((line) => line.includes("AXFR, outgoing") && line.includes("failed after"))).toHaveLength(18);
  expect(log.filter((line) => line.startsWith("error"))).toEqual([]);
});
