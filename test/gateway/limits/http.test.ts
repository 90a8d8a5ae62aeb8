import { once } from "node:events";
import { createServer } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import { describe, expect, onTestFinished, test } from "vitest";
import { EdgeClient } from "../../../gateway/client/edge/client.ts";
import { apiSetup } from "../../admin/http/api-client.ts";
import { selfSignedCertificate } from "../../client/certificate.ts";
import { host, listen } from "../../client/scripted-servers.ts";
import { forwardTo, RD, resolvers, scriptedUpstream, silent } from "../../resolver/upstreams.ts";
import { encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";

const api = await apiSetup();
const [apiPort, httpsPort] = [Number(new URL(api.url).port), await freePort()];
const { cert: ca, key } = selfSignedCertificate();
const upstream = Object.assign(await scriptedUpstream(), { script: silent });
const { clock } = await startInProcess({
  config: `server:\n    listen-https: ${host}@${httpsPort}\n    cert-file: tls.crt\n    key-file: tls.key
${api.config}${resolvers({ far: forwardTo(upstream, { timeout: "30s" }) })}`,
  files: { ...api.files, "tls.crt": ca, "tls.key": key },
});

function closedAtEnd(socket) {
  onTestFinished(() => void socket.destroy());
  return socket.on("error", () => {});
}

const get = (path, padding = 0) => `GET ${path} HTTP/1.1\r\nhost: a\r\nx: ${"x".repeat(padding)}\r\n\r\n`;
const toApi = () => closedAtEnd(connect(apiPort, host));
const toDoh = () => closedAtEnd(connectTls({ host, port: httpsPort, ca }));

/** Undefined if the connection is closed instead. */
function statusOf(socket, request) {
  return new Promise((resolve) => {
    socket.once("data", (chunk) => resolve(Number(String(chunk).split(" ")[1])));
    socket.once("close", () => resolve(undefined)).write(request);
  });
}

test("the API closes the 257th connection, and takes one again when there is room", async () => {
  const sockets = Array.from({ length: 256 }, toApi);
  expect(await Promise.all(sockets.map((socket) => statusOf(socket, get("/metrics"))))).toEqual(Array(256).fill(401));
  expect(await statusOf(toApi(), get("/metrics"))).toBeUndefined();
  await Promise.all(sockets.map((socket) => once(socket.end(), "close")));
  await expect.poll(() => statusOf(toApi(), get("/metrics"))).toBe(401);
});

describe("headers may take 16 KiB", () => {
  test.each([
    ["the API", toApi, "/metrics", 401],
    ["DoH over HTTP/1.1", toDoh, "/", 200],
  ])("for %s", async (_, open, path, usual) => {
    expect([await statusOf(open(), get(path, 16_000)), await statusOf(open(), get(path, 16_400))]).toEqual([
      usual,
      431,
    ]);
  });

  test("for DoH over HTTP/2", async () => {
    const session = closedAtEnd(connectHttp2(`https://${host}:${httpsPort}`, { ca }));
    await once(session, "remoteSettings");
    const respond = (padding) => once(session.request({ ":path": "/", x: "x".repeat(padding) }), "response");
    expect((await respond(16_000))[0][":status"]).toBe(200);
    await expect(respond(16_400)).rejects.toThrow("ENHANCE_YOUR_CALM");
  });
});

test("the 101st unfinished DoH request on a connection gets 429", async () => {
  const request = (i) => get(`/dns-query?dns=${encodeQuery(`h${i}.test`, RD).toString("base64url")}`);
  const socket = toDoh();
  socket.write(Array.from({ length: 101 }, (_, i) => request(i)).join(""));
  const replies = text(socket);
  await expect.poll(() => new Set(upstream.asked.map(({ question }) => question)).size).toBe(100);
  upstream.reset();
  socket.write("GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n");
  await clock.advance(1);
  expect((await replies).match(/HTTP\/1.1 \d+/g).indexOf("HTTP/1.1 429")).toBe(100);
});

test("a reply from the edge that never ends is cut off", async () => {
  const chunk = Buffer.alloc(2 ** 20);
  const endless = (_, response) => response.on("drain", () => response.write(chunk)).write(chunk);
  const client = new EdgeClient({ url: `http://${host}:${await listen(createServer(endless))}`, token: "any" });
  await expect(client.head()).rejects.toThrow("its reply is over 32 MiB");
});
