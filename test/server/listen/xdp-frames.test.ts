import * as fc from "fast-check";
import { expect, test } from "vitest";
import { formatAddress } from "../../../engine/address.ts";
import { viewOf } from "../../../engine/bytes.ts";
import { Packet, readFrame } from "../../../gateway/server/listen/xdp/read-frame.ts";
import { CLIENT, SERVER } from "../../support/network.ts";
import { checksum, collectingWriter, frameOf, partsOf } from "./frames.ts";

/** The view ends with the frame, so a read past it throws. */
function read(frame: Uint8Array): Packet | undefined {
  const packet = new Packet();
  return readFrame(viewOf(Buffer.concat([Buffer.alloc(3), frame])), 3, frame.length, packet) ? packet : undefined;
}

const datagrams = fc.record({
  payload: fc.uint8Array({ maxLength: 1400, size: "large" }),
  ipv6: fc.boolean(),
  port: fc.integer({ min: 1, max: 65535 }),
  toPort: fc.nat(65535),
  vlans: fc.array(fc.nat(65535), { maxLength: 2 }),
});

test("a datagram is read, and its reply is the same frame the other way", async () => {
  const { writer, sent } = collectingWriter();
  await fc.assert(
    fc.property(datagrams, fc.nat(20), (parts, padding) => {
      const { payload, ipv6, vlans, port, toPort } = parts;
      const frame = Buffer.concat([frameOf(parts), Buffer.alloc(padding, 7)]);
      const packet = read(frame);
      const family = ipv6 ? "ipv6" : "ipv4";
      expect([packet.address, packet.local].map(formatAddress)).toEqual([CLIENT[family], SERVER[family]]);
      expect(packet).toMatchObject({ transport: "udp", port, localPort: toPort });
      expect(frame.subarray(packet.payloadAt - 3, packet.end - 3).equals(payload)).toBe(true);

      writer.sendDatagram(packet.route, payload);
      expect(sent[0].length).toBeGreaterThanOrEqual(60);
      const reply = partsOf(sent.pop());
      expect(reply).toMatchObject({ toMac: CLIENT.mac, vlans, port: toPort, toPort: port });
      expect(reply.addresses).toEqual(Buffer.concat([packet.local, packet.address]));
      expect(reply.payload.equals(payload)).toBe(true);
    }),
  );
});

test("a frame that is cut short is refused", () => {
  for (const ipv6 of [false, true]) {
    for (const tcp of [undefined, { sequence: 1, flags: 2, options: [2, 4, 5, 0] }]) {
      const frame = frameOf({ ipv6, tcp, vlans: [1, 2], payload: Buffer.from("abc") });
      expect(read(frame)?.transport).toBe(tcp ? "tcp" : "udp");
      for (let length = 0; length < frame.length; length++) expect(read(frame.subarray(0, length))).toBeUndefined();
    }
  }
});

test.each([false, true])("any flipped bit from the addresses on is noticed (IPv6: %s)", (ipv6) => {
  const frame = frameOf({ ipv6, payload: Buffer.from("an odd length") });
  for (let bit = 8 * (ipv6 ? 22 : 14); bit < 8 * frame.length; bit++) {
    expect(read(frame.with(bit >> 3, frame[bit >> 3] ^ (1 << (bit & 7))))).toBeUndefined();
  }
});

test("a checksum may be left to the card, and over IPv4 left out", () => {
  for (const ipv6 of [false, true]) {
    const frame = frameOf({ ipv6 });
    frame.writeUInt16BE(0xffff - checksum(partsOf(frame).addresses, Buffer.of(0, 17, 0, 8)), frame.length - 2);
    expect(read(frame)).toBeDefined();
    frame.writeUInt16BE(0, frame.length - 2);
    expect(read(frame) === undefined).toBe(ipv6);
  }
});

test.each([
  ...["127.0.0.1", "0.0.0.0", "224.0.0.1", "255.255.255.255"].map((from) => ({ from })),
  ...["::1", "::", "::ffff:127.0.0.1", "ff02::1"].map((from) => ({ from, ipv6: true })),
  { port: 0 },
  { fromMac: "ff:ff:ff:ff:ff:ff" },
])("no host on a link sends from %j", (parts) => {
  expect(read(frameOf(parts))).toBeUndefined();
});
