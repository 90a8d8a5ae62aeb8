import { createSocket } from "node:dgram";
import { expect, onTestFinished, test, vi } from "vitest";
import { Type } from "../../engine/protocol.ts";
import { encodeMessage } from "../../engine/wire/message.ts";
import { TsigChain } from "../../gateway/client/remote/tsig-chain.ts";
import { systemClock } from "../../gateway/platform/clock.ts";
import { ixfrFrom, keyConfig, keyNamed, notifyFor, requestFor } from "../authority/secondary/peers.ts";
import { updateMessage, zoneText } from "../authority/update/updating.ts";
import { encodeQuery } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { heldMegabytes } from "../support/memory.ts";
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
    const seen = () => gateway.statistics.totals().udpQueries + gateway.statistics.totals().udpRejected;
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
    expect(log.slice(logged).map((line) => line.split(":")[0])).toEqual(Array(101).fill("notice"));
    expect(log.at(-1)).toMatch(/\d+ more lines about bad requests were not logged/);
  },
);
