import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { Type } from "../../../engine/protocol.ts";
import { ASK_FOR_EXPIRE, expireIn } from "../../../engine/transfer/expire-option.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import { command } from "../../admin/control/controlling.ts";
import {
  edns,
  ixfrFrom,
  keyConfig,
  keyNamed,
  requestFor,
  send,
  ZONE,
  zoneText,
} from "../../authority/secondary/peers.ts";
import { startInProcess } from "../../support/gateway.ts";
import { TcpConnection } from "../../support/transports.ts";

/** TXT data of exactly this many bytes. */
const textOf = (bytes) => `${`${"x".repeat(255)} `.repeat(bytes >> 8)}${"x".repeat((bytes & 255) - 1)}`;
const version = (serial) => zoneText(serial, `www 300 A 192.0.2.${serial}`);
const fixed = {
  "large.test": zoneText(1, `$GENERATE 1-240 set 300 TXT $${"x".repeat(245)}\none 300 TXT ${textOf(65_300)}`),
  "unfit.test": zoneText(1, `one 300 TXT ${textOf(65_500)}`),
};
const { gateway, server, clock, log } = await startInProcess({
  zones: { ...fixed, [ZONE]: version(1), "whole.test": version(1) },
  config: `${keyConfig("shared")}
acl:
  - id: plain
    action: transfer
  - id: keyed
    key: shared
    action: transfer
template:
  - id: default
    acl: [plain, keyed]
    zonefile-load: difference
zone:
  - domain: ${ZONE}
  - domain: large.test
  - domain: unfit.test
  - domain: whole.test
    provide-ixfr: off
`,
});
for (const serial of [2, 3]) {
  server.write({ zones: { [ZONE]: version(serial), "whole.test": version(serial) } });
  for (const name of [ZONE, "whole.test"]) await command(gateway, `zone-reload ${name}`);
}

/** Each SOA as its serial, and any other record as its last word. */
const outline = async (request, options?) =>
  (await send(server, request, options)).records
    .map((record) => record.split(/\s+/).at(/\sSOA\s/.test(record) ? -5 : -1))
    .join(" ");

test("IXFR gives each change since the client's serial", async () => {
  expect(await outline(ixfrFrom(1))).toBe("3 1 192.0.2.1 2 192.0.2.2 2 192.0.2.2 3 192.0.2.3 3");
  expect(await outline(ixfrFrom(2))).toBe("3 2 192.0.2.2 3 192.0.2.3 3");
});

test("IXFR gives the SOA alone to a client that is up to date, ahead, or on UDP", async () => {
  const asked = [outline(ixfrFrom(3)), outline(ixfrFrom(4)), outline(ixfrFrom(1), { udp: true })];
  expect(await Promise.all(asked)).toEqual(["3", "3", "3"]);
});

test("IXFR gives the whole zone for an unknown serial, or with provide-ixfr off", async () => {
  expect(await outline(ixfrFrom(0))).toBe("3 ns.example.org. 192.0.2.1 192.0.2.3 3");
  expect(await outline(ixfrFrom(2, "whole.test"))).toBe("3 ns.whole.test. 192.0.2.1 192.0.2.3 3");
});

test("IXFR with no SOA, and AXFR over UDP, give no records", async () => {
  expect(await send(server, requestFor(Type.IXFR))).toMatchObject({ verdict: "FORMERR", records: [] });
  expect(await send(server, requestFor(Type.AXFR), { udp: true })).toMatchObject({ verdict: "NOTIMP", records: [] });
});

test("a 60 KB RRset and a record of almost 64 KB go through, with every message signed", async () => {
  const { verdict, records } = await send(server, requestFor(Type.AXFR, "large.test"), {
    key: keyNamed("shared"),
    clock,
  });
  expect([verdict, records.length]).toEqual(["NOERROR signed", 245]);
});

test("a record that leaves no room for the signature ends the transfer with SERVFAIL", async () => {
  const { verdict } = await send(server, requestFor(Type.AXFR, "unfit.test"), { key: keyNamed("shared"), clock });
  expect([verdict, log.join()]).toEqual(["SERVFAIL signed", expect.stringContaining("one.unfit.test. fits in no")]);
});

test("a primary gives the SOA's expire time in EDNS EXPIRE", async () => {
  const { replies } = await send(server, requestFor(Type.AXFR, ZONE, { edns: edns(ASK_FOR_EXPIRE) }));
  expect(expireIn(replies[0])).toBe(5000);
});

test("a client that does not read holds back only itself, keeps its version, and is dropped in the end", async () => {
  // More than the kernel buffers for one connection.
  const { gateway, server, clock, log } = await startInProcess({
    zones: { [ZONE]: zoneText(1, `$GENERATE 1-300 h$ 300 TXT ${textOf(60_000)}`) },
    config: `acl:\n  - id: all\n    action: transfer\nzone:\n  - domain: ${ZONE}\n    acl: all\n`,
  });
  const [late, deaf] = [await TcpConnection.open(server), await TcpConnection.open(server)];
  for (const client of [late, deaf]) {
    client.send(encodeMessage(requestFor(Type.AXFR)));
    await client.receive();
  }
  server.write({ zones: { [ZONE]: version(2) } });
  await command(gateway, `zone-reload ${ZONE}`);
  expect((await server.ask(`www.${ZONE} A`, { tcp: true })).answer).toEqual([`www.${ZONE}. 300 A 192.0.2.2`]);

  let last;
  while (last?.type !== Type.SOA) last = decodeMessage(await late.receive()).answers.at(-1);
  expect(Buffer.from(last.rdata).readUInt32BE(last.rdata.length - 20)).toBe(1);
  const failure = async () => {
    await clock.advance(1);
    return log.find((line) => line.includes("failed after"));
  };
  await expect.poll(failure).toMatch(/AXFR, outgoing, .*failed after \d+ messages/);
  expect(Number(/(\d+) messages/.exec(await failure())[1])).toBeLessThan(200);
});
