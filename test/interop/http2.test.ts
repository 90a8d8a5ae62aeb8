// DoH on the gateway, with a real browser and with clients that misbehave.

import { createServer } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { buffer } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { connect } from "node:tls";
import { afterEach, describe, expect, test } from "vitest";
import { FrameType } from "../../gateway/server/listen/secure/http2/frames.ts";
import { selfSignedCertificate } from "../client/certificate.ts";
import { listen } from "../client/scripted-servers.ts";
import { describeFrame, each, frame, framesIn, get, OPENING, post } from "../server/listen/http2-frames.ts";
import { startBrowser } from "../support/browser.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { serverReport } from "../support/operator.ts";
import { freePort } from "../support/ports.ts";
import { APEX } from "../support/zones.ts";

const { DATA, HEADERS, RST_STREAM, SETTINGS, PING, WINDOW_UPDATE, CONTINUATION } = FrameType;
const [host, port] = ["127.0.0.1", await freePort()];
const origin = `https://${host}:${port}`;
const { cert: ca, key } = selfSignedCertificate();
const { gateway, server, clock, log } = await startInProcess({
  api: true,
  config: `server:
    listen-https: ${host}@${port}
    cert-file: tls.crt
    key-file: tls.key
    tcp-workers: 1
`,
  zones: { "ours.test": `${APEX}www 300 A 127.0.0.1\nlarge 300 TXT ${`${"x".repeat(250)} `.repeat(258)}\n` },
  files: { "tls.crt": ca, "tls.key": key },
});
const [small, large] = [encodeQuery("www.ours.test"), encodeQuery("large.ours.test TXT")];
const largeReplyBytes = (await server.ask("large.ours.test TXT", { tcp: true })).bytes.length;
const pathOf = (query: Buffer) => `/dns-query?dns=${query.toString("base64url")}`;

describe("a client that", () => {
  const ping = frame(PING, 0, 0, "00".repeat(8));
  const sockets = [];

  /** `send` gives the frames that came back, up to the end or to the answer to a PING that follows them. */
  async function open(settings = "") {
    const socket = connect({ host, port, ca, ALPNProtocols: ["h2"] }).on("error", () => {});
    sockets.push(socket);
    let received = [];
    const keep = (chunk) => received.push(chunk);
    socket.on("data", keep);
    const came = () => framesIn(Buffer.concat(received)).map(describeFrame);
    const send = async (...frames: Buffer[]) => {
      received = [];
      socket.write(Buffer.concat([...frames, ping]));
      await expect.poll(() => came().at(-1), { interval: 2 }).toMatch(/^(PING|GOAWAY)/);
      return came().filter((name) => name !== "PING");
    };
    await send(OPENING, frame(SETTINGS, 0, 0, settings));
    return { socket, send };
  }

  async function expectOthersServed() {
    const session = connectHttp2(origin, { ca });
    const reply = await buffer(session.request({ ":path": pathOf(large) })).finally(() => session.destroy());
    expect(decodeReply(reply).answer).toHaveLength(1);
  }

  const connections = async () => (await serverReport(gateway)).connections.open;
  async function expectClosedWhenIdle() {
    await clock.advance(10);
    await expect.poll(connections).toBe(0);
  }

  afterEach(async () => {
    for (const socket of sockets.splice(0)) socket.destroy();
    await expect.poll(connections).toBe(0);
    expect(log.filter((line) => line.startsWith("error"))).toEqual([]);
  });

  const block = (count, payload) => [frame(HEADERS, 0, 1), ...Array(count).fill(frame(CONTINUATION, 0, 1, payload))];
  test.each([
    ["continues a block with empty frames", block(16, "")],
    ["continues a block past 64 KiB", block(5, "82".repeat(16_384))],
    ["resets each request", each(1001, (id) => [post(id), frame(RST_STREAM, 0, id, "00000008")])],
    ["has each request reset", each(1001, (id) => [get(id, "")])],
  ])("%s is sent away", async (_, frames) => {
    const { send } = await open();
    expect((await send(...frames)).at(-1)).toBe("GOAWAY ENHANCE_YOUR_CALM");
    await expect.poll(connections).toBe(0);
    await expectOthersServed();
  });

  test.each([
    ["PING", ping],
    ["SETTINGS", frame(SETTINGS, 0, 0)],
  ])("sends %s without end and reads nothing is no longer read, and then closed", async (_, one) => {
    const { socket } = await open();
    socket.pause();
    const burst = Buffer.concat(Array(20_000).fill(one));
    const isTaken = () => Promise.race([new Promise((done) => socket.write(burst, () => done(true))), setTimeout(500)]);
    // The kernel's buffers hold a few MiB each way.
    for (let sent = 0; await isTaken(); sent += burst.length) expect(sent).toBeLessThan(64 * 2 ** 20);
    await expectOthersServed();
    await expectClosedWhenIdle();
  });

  test("sends PING and SETTINGS and reads the answers gains no time by it", async () => {
    const { send } = await open();
    await clock.advance(9);
    expect(await send(...Array(5000).fill(frame(SETTINGS, 0, 0)))).toHaveLength(5000);
    await clock.advance(1);
    await expect.poll(connections).toBe(0);
  });

  describe("never opens its window", () => {
    /** Begins all its requests before it ends any, and gives how many of the replies were kept for it. */
    async function hoard() {
      const { send } = await open("0004 00000000");
      await send(...each(100, (id) => [post(id)]));
      expect(await send(...each(100, (id) => [frame(DATA, 1, id, large)]))).toEqual(Array(100).fill("HEADERS"));
      // A frame after the end of a request is an error only while its reply is unfinished.
      return async () => (await send(...each(100, (id) => [frame(DATA, 0, id)]))).length;
    }

    test("has 2 MiB of replies kept", async () => {
      expect(await (await hoard())()).toBe(33);
    });

    test("for the last byte of each has no more kept", async () => {
      const { send } = await open(`0004 ${(largeReplyBytes - 1).toString(16).padStart(8, "0")}`);
      const came = await send(frame(WINDOW_UPDATE, 0, 0, "10000000"), ...each(34, (id) => [get(id, pathOf(large))]));
      expect([came.filter((name) => name === "HEADERS").length, came.at(-1)]).toEqual([
        33,
        "RST_STREAM ENHANCE_YOUR_CALM",
      ]);
    });

    test("shares 32 MiB with all such clients, until they are closed", async () => {
      const counts = [];
      for (let i = 0; i < 18; i++) counts.push(await hoard());
      await expectOthersServed();
      expect(await counts.at(-1)()).toBe(0);
      await expectClosedWhenIdle();
      expect(await (await hoard())()).toBe(33);
    });
  });
});

test("Chromium resolves a name through the gateway, and fetches answers from it over HTTP/2", async () => {
  const site = createServer(({ headers }, response) =>
    response.setHeader("content-type", "text/html").end(headers.host),
  );
  const url = `http://www.ours.test:${await listen(site)}/`;
  const page = await (await startBrowser({ secureDns: `${origin}/dns-query`, trust: ca })).newPage();
  await page.goto(url);
  expect(await page.textContent("body")).toBe(new URL(url).host);

  // More at once than the 100 that we allow.
  const fetchAll = async ([endpoint, queries]) => {
    const posted = { method: "POST", headers: { "content-type": "application/dns-message" } };
    const replies = await Promise.all(
      queries.map((query) => fetch(endpoint, { ...posted, body: Uint8Array.from(query) })),
    );
    return Promise.all(replies.map(async (reply) => [...new Uint8Array(await reply.arrayBuffer())]));
  };
  const bodies = await page.evaluate(fetchAll, [`${origin}/dns-query`, [[...large], ...Array(150).fill([...small])]]);
  const [first, ...others] = bodies.map((body) => decodeReply(Uint8Array.from(body)).answer);
  expect(first).toHaveLength(1);
  expect(others).toEqual(Array(150).fill(["www.ours.test. 300 A 127.0.0.1"]));

  const reply = await page.goto(`${origin}/resolve?name=www.ours.test`);
  expect((await reply.json()).Answer[0].data).toBe("127.0.0.1");
  expect(await page.evaluate(() => performance.getEntriesByType("navigation")[0].nextHopProtocol)).toBe("h2");
});
