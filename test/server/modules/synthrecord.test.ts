import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { startInProcess } from "../../support/gateway.ts";
import { APEX } from "../../support/zones.ts";

const BLOCKS = ["0/25.2.0.192", "0-25.2.0.192", "0-127.2.0.192", "shop.2.0.192", "16/20.18.198", "100.51.198"];
const zoneEntry = (block) => `  - domain: ${block}.in-addr.arpa\n    file: reverse\n    module: mod-synthrecord/ptr\n`;
const { server } = await startInProcess({
  files: { reverse: `${APEX}7 300 PTR own.example.org.\n` },
  config: `mod-synthrecord:
  - id: ptr
    type: reverse
    prefix: ip-
    origin: example.org
    network: [192.0.2.0/25, 198.18.16.0/20, 198.51.100.0/24]
zone:\n${BLOCKS.map(zoneEntry).join("")}`,
});

test.each([
  ["5.0/25.2.0.192", "ip-192-0-2-5.example.org."],
  ["5.0-25.2.0.192", "ip-192-0-2-5.example.org."],
  ["127.0-127.2.0.192", "ip-192-0-2-127.example.org."],
  ["0.shop.2.0.192", "ip-192-0-2-0.example.org."],
  ["9.17.16/20.18.198", "ip-198-18-17-9.example.org."],
  ["17.16/20.18.198", "NOERROR"],
  ["7.0/25.2.0.192", "own.example.org."],
  ["200.0/25.2.0.192", "NXDOMAIN"],
  ["1.5.0/25.2.0.192", "NXDOMAIN"],
  ["x.0/25.2.0.192", "NXDOMAIN"],
  ["5.0/25.100.51.198", "NXDOMAIN"],
])("RFC 2317: %s gives %s", async (name, expected) => {
  const { rcode, packet } = await server.ask(`${name}.in-addr.arpa PTR`);
  expect(packet.answers.length > 0 ? `${packet.answers[0].data}.` : rcode).toBe(expected);
});
