import { createServer as createHttpServer } from "node:http";
import { createSecureServer } from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { buffer } from "node:stream/consumers";
import { createServer as createTlsServer } from "node:tls";
import dnsPacket from "dns-packet";
import { describe, expect, test } from "vitest";
import { exchange } from "../../gateway/client/exchange.ts";
import { freePort } from "../support/ports.ts";
import { selfSignedCertificate } from "./certificate.ts";
import { ANSWER, answerTo, framing, host, listen, tcpServer, udpServer } from "./scripted-servers.ts";

const WIRE = { "content-type": "application/dns-message" };
const credentials = selfSignedCertificate();
const tls = { ca: credentials.cert };
const query = dnsPacket.encode({ id: 42, questions: [{ name: "www.example.org", type: "A" }] });
const patient = { timeoutMs: 20_000 };
const decoded = ({ reply }) => dnsPacket.decode(Buffer.from(reply));

const httpServers = {
  "HTTP/2": (handler) => createSecureServer(credentials, handler),
  "HTTP/1.1": (handler) => createHttpsServer(credentials, handler),
  "plain HTTP": (handler) => createHttpServer(handler),
};

async function dohServer(version, handler) {
  const port = await listen(httpServers[version](handler));
  const scheme = version === "plain HTTP" ? "http" : "https";
  return { transport: "https", url: new URL(`${scheme}://${host}:${port}/secret/dns-query`), tls };
}

function overDoh(version, script) {
  return dohServer(version, async (request, response) => {
    const [reply] = script(await buffer(request), request.socket.remoteAddress);
    if (reply) response.writeHead(200, WIRE).end(reply);
  });
}

/** Each starts a server whose `script(query, address)` gives the replies. */
const transports = {
  UDP: (script) => udpServer((message, peer) => script(message, peer.address)),
  TCP: (script, port = 0) =>
    tcpServer(
      framing((message, socket) => script(message, socket.remoteAddress)),
      port,
    ),
  TLS: async (script) => {
    const onConnection = framing((message, socket) => script(message, socket.remoteAddress));
    return { transport: "tls", host, port: await listen(createTlsServer(credentials, onConnection)), tls };
  },
  "HTTP/2": (script) => overDoh("HTTP/2", script),
  "HTTP/1.1": (script) => overDoh("HTTP/1.1", script),
  "plain HTTP": (script) => overDoh("plain HTTP", script),
};

describe.each(Object.keys(transports))("over %s", (name) => {
  test("the reply has the caller's id, and the request leaves from the source address", async () => {
    const source = process.platform === "linux" ? "127.0.0.2" : host;
    const server = await transports[name]((message, address) => [
      answerTo(message, { answers: [{ ...ANSWER, data: address }] }),
    ]);
    const reply = decoded(await exchange(server, query, { ...patient, source }));
    expect(reply).toMatchObject({ id: 42, answers: [{ data: source }] });
  });

  test("silence ends at the deadline", async () => {
    const asked = exchange(await transports[name](() => []), query, { timeoutMs: 50 });
    await expect(asked).rejects.toMatchObject({ kind: "timeout", message: expect.stringContaining("within 0.05 s") });
  });

  test("an abort ends the wait with its reason", async () => {
    const controller = new AbortController();
    const server = await transports[name](() => {
      controller.abort(new Error("shutting down"));
      return [];
    });
    const options = { ...patient, signal: controller.signal };
    await expect(exchange(server, query, options)).rejects.toThrow(/^shutting down$/);
    await expect(exchange(server, query, options)).rejects.toThrow(/^shutting down$/);
  });
});

describe("UDP", () => {
  test("ids and ports differ from one exchange to the next", async () => {
    const [ids, ports] = [new Set(), new Set()];
    const server = await udpServer((message, { port }) => {
      ids.add(message.readUInt16BE(0));
      ports.add(port);
      return [answerTo(message)];
    });
    for (let i = 0; i < 10; i++) await exchange(server, query, patient);
    expect(Math.min(ids.size, ports.size)).toBeGreaterThan(7);
  });

  test("datagrams that are not the reply are passed over", async () => {
    const answers = [{ ...ANSWER, data: "203.0.113.66" }];
    const server = await udpServer((message) => [
      Buffer.from("x"),
      message,
      answerTo(message).subarray(0, 16),
      answerTo(message, { answers, id: message.readUInt16BE(0) ^ 1 }),
      answerTo(message, { answers, flags: 4 << 11 }),
      answerTo(message, { answers, questions: [] }),
      answerTo(message, { answers, questions: [{ name: "www.example.com", type: "A" }] }),
      answerTo(message, { answers, questions: [{ name: "www.example.org", type: "AAAA" }] }),
      answerTo(message, { answers, questions: [{ name: "www.example.org", type: "A", class: "CH" }] }),
      answerTo(message, { questions: [{ name: "WWW.example.org", type: "A" }] }),
    ]);
    expect(decoded(await exchange(server, query, patient)).answers).toMatchObject([ANSWER]);
  });

  test("a refusal need not repeat the question", async () => {
    const server = await udpServer((message) => [answerTo(message, { flags: 1, questions: [], answers: [] })]);
    expect(decoded(await exchange(server, query, patient)).rcode).toBe("FORMERR");
  });

  test("a lost request is sent again", async () => {
    let received = 0;
    const server = await udpServer((message) => (received++ === 0 ? [] : [answerTo(message)]));
    expect(decoded(await exchange(server, query, patient)).answers).toMatchObject([ANSWER]);
  });

  test("a truncated reply, even one cut inside a record, leads to TCP", async () => {
    const port = await freePort();
    const cut = (message) => [answerTo(message, { flags: dnsPacket.TRUNCATED_RESPONSE }).subarray(0, -3)];
    const overTcp = await transports.TCP((message) => [answerTo(message)], port);
    const exchanged = await exchange(await udpServer(cut, port), query, patient);
    expect([exchanged.server, decoded(exchanged).answers]).toMatchObject([overTcp, [ANSWER]]);
  });
});

describe("failures name the server and the cause", () => {
  test.each(["udp", "tcp", "tls"])("a closed %s port", async (transport) => {
    const port = await freePort();
    await expect(exchange({ transport, host, port }, query, patient)).rejects.toMatchObject({
      kind: "network",
      message: `${host}@${port} (${transport.toUpperCase()}): connection refused`,
    });
  });

  test.each(["UDP", "TCP"])("a source address of the other family, over %s", async (name) => {
    const server = await transports[name]((message) => [answerTo(message)]);
    await expect(exchange(server, query, { ...patient, source: "::1" })).rejects.toMatchObject({ kind: "network" });
  });

  test.each(["TCP", "HTTP/2"])("a reply to another question, over %s", async (name) => {
    const server = await transports[name]((message) => [answerTo(message, { questions: [{ name: "x", type: "A" }] })]);
    await expect(exchange(server, query, patient)).rejects.toThrow("does not match the request");
  });

  test("a server that hangs up", async () => {
    const server = await tcpServer((socket) => socket.on("data", () => socket.end()));
    await expect(exchange(server, query, patient)).rejects.toThrow("closed without a reply");
  });

  test.each(["TLS", "HTTP/2"])("a certificate that is unknown or for another name, over %s", async (name) => {
    const server = await transports[name]((message) => [answerTo(message)]);
    const ask = (settings) => exchange({ ...server, tls: settings }, query, patient);
    await expect(ask(undefined)).rejects.toThrow("self-signed certificate");
    await expect(ask({ ...tls, servername: "other.example" })).rejects.toThrow("is not in the cert's altnames");
    expect(decoded(await ask({ ...tls, servername: "dns.example" })).id).toBe(42);
  });

  describe.each(["HTTP/2", "HTTP/1.1"])("over %s", (version) => {
    test.each([
      ["HTTP status 302", (response) => response.writeHead(302, { location: "/elsewhere" }).end()],
      ["the reply is not application/dns-message", (response) => response.end("<html>")],
      ["the reply is over 65535 bytes", (response) => response.writeHead(200, WIRE).write(Buffer.alloc(70_000))],
    ])("%s", async (cause, respond) => {
      const server = await dohServer(version, (_, response) => respond(response));
      const message = `${server.url.origin}: ${cause}`;
      await expect(exchange(server, query, patient)).rejects.toMatchObject({ kind: "bad reply", message });
    });

    test("a request that is dropped", async () => {
      const server = await dohServer(version, (_, response) => response.destroy());
      await expect(exchange(server, query, patient)).rejects.toMatchObject({ kind: "network" });
    });
  });
});
