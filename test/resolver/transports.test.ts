import { createServer as createHttpServer } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { selfSignedCertificate } from "../client/certificate.ts";
import { framing, listen, tcpServer } from "../client/scripted-servers.ts";
import { startInProcess } from "../support/gateway.ts";
import { serverReport } from "../support/operator.ts";
import { freePort } from "../support/ports.ts";
import { APEX } from "../support/zones.ts";
import { addressIn, forwardTo, RD, reply, resolvers } from "./upstreams.ts";

const certificate = selfSignedCertificate();
const [tlsPort, httpsPort] = [await freePort(), await freePort()];
const big = Array.from({ length: 10 }, (_, i) => `big 300 TXT ${String(i).repeat(200)}\n`).join("");
const upstream = await startInProcess({
  api: true,
  config: `server:\n    listen-tls: 127.0.0.1@${tlsPort}\n    listen-https: 127.0.0.1@${httpsPort}\n    cert-file: crt\n    key-file: key\n`,
  zones: { "example.org": `${APEX}* 300 A 192.0.2.1\n${big}` },
  files: { crt: certificate.cert, key: certificate.key },
});
const { gateway, server, clock, log } = await startInProcess({
  api: true,
  files: { "ca.pem": certificate.cert, "other.pem": selfSignedCertificate().cert },
});
const ask = (question, options = {}) => server.ask(question, { ...RD, ...options });
const askMany = async (count, label = "a") =>
  (await Promise.all(Array.from({ length: count }, (_, i) => ask(`${label}${i}.example.org`)))).map(addressIn);
const all = (count) => Array(count).fill("192.0.2.1");
const open = async () => (await serverReport(upstream.gateway)).connections.open;

async function use(entry) {
  server.write({ config: resolvers({ up: { type: "forward", timeout: "5s", ...entry } }) });
  await gateway.reload();
  await expect.poll(open).toBe(0);
}

const OVER_TLS = { protocol: "tls", host: `127.0.0.1@${tlsPort}`, "ca-file": "ca.pem" };
const OVER_HTTP2 = { url: `https://127.0.0.1:${httpsPort}/dns-query`, "ca-file": "ca.pem" };

test.each([
  ["TCP", forwardTo(upstream.server, { protocol: "tcp" })],
  ["TLS", { ...OVER_TLS, "tls-name": "dns.example" }],
  ["HTTP/2", OVER_HTTP2],
])("%s has one connection, which is opened again when it was closed, and closed when idle", async (_, entry) => {
  await use(entry);
  expect(await askMany(20)).toEqual(all(20));
  expect(await askMany(20, "b")).toEqual(all(20));
  expect(await open()).toBe(1);
  await upstream.clock.advance(10);
  expect(await askMany(5, "c")).toEqual(all(5));
  expect((await serverReport(gateway)).upstreams[0].errors).toBe(0);
  await clock.advance(30);
  await expect.poll(open).toBe(0);
});

test("a host name works, and a large answer comes over TCP and is cut for a UDP client", async () => {
  await use({ host: `localhost@${upstream.server.port}` });
  expect(await ask("big.example.org TXT", { edns: {} })).toMatchObject({ answer: [], flags: ["TC", "RD", "RA"] });
  expect((await ask("big.example.org TXT", { tcp: true })).answer).toHaveLength(10);
});

test.each([
  [{ ...OVER_TLS, "ca-file": "other.pem" }, /self-signed|signature/],
  [{ ...OVER_TLS, "tls-name": "wrong.example" }, /altnames/],
  [{ ...OVER_HTTP2, "ca-file": "other.pem" }, /self-signed|signature/],
  [{ ...OVER_HTTP2, url: `https://127.0.0.1:${httpsPort}/hidden-secret` }, /HTTP status 404/],
])("%j fails, and says why", async (entry, cause) => {
  await use({ ...entry, "max-errors": 0 });
  expect((await ask("www.example.org")).rcode).toBe("SERVFAIL");
  expect(log.at(-1)).toMatch(cause);
  expect(log.join()).not.toContain("hidden-secret");
});

test("a CA file that cannot be read leaves the resolver as it was", async () => {
  await use(OVER_TLS);
  await use({ ...OVER_TLS, "ca-file": "missing.pem" });
  expect(log.join()).toMatch(/kept as it was: cannot read resolver.ca-file/);
  expect(await askMany(1)).toEqual(all(1));
});

describe("over TCP", () => {
  const useScripted = async (onConnection, options = {}) =>
    use(forwardTo(await tcpServer(onConnection), { protocol: "tcp", ...options }));

  test("replies may come in any order", async () => {
    const held = [];
    await useScripted(framing((query) => (held.unshift(reply(query)) === 3 ? held : [])));
    expect(await askMany(3)).toEqual(all(3));
  });

  test("a server that closes after each reply loses no query", async () => {
    await useScripted((socket) =>
      socket.once("data", (chunk) => {
        const answer = reply(chunk.subarray(2, 2 + chunk.readUInt16BE()));
        socket.end(Buffer.concat([Uint8Array.of(0, answer.length), answer]));
      }),
    );
    expect(await askMany(5)).toEqual(all(5));
  });

  test("a connection that has gone silent is replaced", async () => {
    let connections = 0;
    await useScripted((socket) => connections++ > 0 && framing((query) => [reply(query)])(socket), {
      timeout: "200ms",
    });
    expect([await askMany(1), await askMany(1)]).toEqual([[undefined], all(1)]);
  });
});

test.each([
  ["http", (handler) => createHttpServer(handler), {}],
  ["https", (handler) => createHttpsServer(certificate, handler), { "ca-file": "ca.pem" }],
])("HTTP/1.1 connections are kept, over %s", async (scheme, create, options) => {
  const sockets = new Set();
  const http = create(async (request, response) => {
    sockets.add(request.socket);
    response.setHeader("content-type", "application/dns-message").end(reply(await buffer(request)));
  });
  await use({ url: `${scheme}://127.0.0.1:${await listen(http)}/dns-query`, ...options });
  for (const label of "abc") expect(await askMany(1, label)).toEqual(all(1));
  expect(sockets.size).toBe(1);
  http.closeAllConnections();
  expect(await askMany(10, "d")).toEqual(all(10));
});
