import { once } from "node:events";
import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { Type } from "../../engine/protocol.ts";
import { requestFor, send } from "../authority/secondary/peers.ts";
import { update, zoneText } from "../authority/update/updating.ts";
import { privateMegabytes } from "../bench/usage.ts";
import { frameOf } from "../server/listen/frames.ts";
import { spoilLink, tapWire } from "../server/listen/wire.ts";
import { ask, decodeReply, encodeQuery } from "../support/dns-client.ts";
import type { NameServer } from "../support/name-server.ts";
import { CAN_MAKE_HOSTS, CLIENT, type Host, SERVER, twoHosts } from "../support/network.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { framed, TcpConnection } from "../support/transports.ts";

const V4 = { host: SERVER.ipv4, port: 53 };
const V6 = { host: SERVER.ipv6, port: 53 };
const SYN = 2;
const texts = (count: number, owner: (i: number) => string) =>
  Array.from({ length: count }, (_, i) => `${owner(i)} TXT ${i}${"x".repeat(250)}\n`).join("");
const zones = { "example.org": zoneText(1, texts(30, () => "large") + texts(1200, (i) => `host${i}`)) };

const configWith = (options: Record<string, string | number> = {}) => `xdp:
    listen: ${SERVER.device}
    tcp: on
    tcp-resend-timeout: 1
${Object.entries(options)
  .map(([name, value]) => `    ${name}: ${value}\n`)
  .join("")}acl:
  - id: client
    address: ${CLIENT.ipv4}
    action: [update, transfer]
template:
  - id: default
    acl: client
`;

describe.skipIf(!CAN_MAKE_HOSTS)("TCP through XDP, against the kernel's", () => {
  let hosts: { server: Host; client: Host };
  let server: NameServer;
  beforeAll(async () => {
    hosts = await twoHosts();
    server = await startSheetbend({ config: configWith(), zones, wrapper: hosts.server.wrapper });
  });

  const seenByKernel = () => {
    const [names, counts] = readFileSync(`/proc/${server.pid}/net/snmp`, "utf8").match(/^Tcp:.*/gm);
    return Number(counts.split(" ")[names.split(" ").indexOf("InSegs")]);
  };

  /** Sends all at once, ends its side, and expects every answer and then the server's end. */
  async function pipeline(target, count: number, question = "large.example.org TXT", records = 30) {
    const connection = await TcpConnection.open(target, { timeout: 60_000 });
    connection.send(...Array.from({ length: count }, (_, id) => encodeQuery(question, { id })));
    connection.socket.end();
    for (let id = 0; id < count; id++) {
      const { packet } = decodeReply(await connection.receive());
      expect([packet.id, packet.answers.length]).toEqual([id, records]);
    }
    expect(await connection.receive()).toBeUndefined();
  }

  /** Resolves with how the server ended it. */
  async function openToEnd(bytes = Buffer.alloc(0)) {
    const { socket } = await TcpConnection.open(V4);
    socket.allowHalfOpen = true;
    socket.write(bytes);
    return {
      socket,
      ended: once(socket.resume(), "end").then(
        () => "closed",
        ({ code }) => code,
      ),
    };
  }

  test("queries, an update and a transfer are served", async () => {
    for (const target of [V4, V6]) await pipeline(target, 100);
    await pipeline(V4, 5000, "ns.example.org", 1);
    expect(await update(V4, "add new 300 A 192.0.2.9")).toBe("NOERROR");
    expect((await ask(V6, "new.example.org", { tcp: true })).answer).toHaveLength(1);
    expect((await send(V4, requestFor(Type.AXFR))).records).toHaveLength(1235);
    expect(seenByKernel()).toBe(0);
  });

  test("100,000 half-open connections take no memory and keep nobody out", async () => {
    const wire = tapWire();
    const flood = async (count: number) => {
      for (let i = 1; i <= count; i++) {
        wire.send(
          frameOf({ from: `203.0.113.${i % 250}`, port: 1 + Math.floor(i / 250), tcp: { sequence: i, flags: SYN } }),
        );
        if (i % 1000 === 0) await pipeline(V4, 1);
      }
    };
    await flood(20_000);
    const before = privateMegabytes(server.pid);
    await flood(100_000);
    expect(privateMegabytes(server.pid) - before).toBeLessThan(20);
    expect(wire.drain().filter(({ tcp }) => tcp?.flags & SYN).length).toBeGreaterThan(1000);
  });

  test("a reload sets the limits, and slow clients are put out", async () => {
    await server.reload({
      config: configWith({ "tcp-max-clients": 2, "tcp-inbuf-max-size": "2K", "tcp-outbuf-max-size": "1K" }),
    });
    const first = await openToEnd();
    const others = [await openToEnd(), await openToEnd()];
    expect(await first.ended).toBe("ECONNRESET");
    others[0].socket.write(Buffer.alloc(3000, 255));
    others[1].socket.write(framed(encodeQuery("large.example.org TXT")));
    for (const { ended } of others) expect(await ended).toBe("ECONNRESET");

    await server.reload({ config: configWith({ "tcp-idle-close-timeout": 1, "tcp-idle-reset-timeout": 2 }) });
    const slow = await openToEnd(Buffer.of(0, 50, 0));
    expect(await slow.ended).toBe("closed");
    // More of the same message is no progress.
    const isReset = () => slow.socket.write(Buffer.of(0)) === false && slow.socket.destroyed;
    await expect.poll(isReset).toBe(true);
    await server.reload({ config: configWith() });
  });

  test("with segments lost, delayed and doubled, every answer arrives whole", async () => {
    const spoiled = await spoilLink(hosts.client, 15);
    const transfer = async () => expect((await send(V4, requestFor(Type.AXFR))).records).toHaveLength(1235);
    const queries = [V4, V6, V4, V6].flatMap((target) => [
      pipeline(target, 5),
      pipeline(target, 200, "ns.example.org", 1),
    ]);
    await Promise.all([transfer(), ...queries]);
    expect(Math.min(...Object.values(spoiled))).toBeGreaterThan(20);
    expect([seenByKernel(), server.log.match(/error.*/g), (await server.stop()).code]).toEqual([0, null, 0]);
  });
});
