import { describe, expect, test } from "vitest";
import { parsePeerAddress } from "../../../engine/address.ts";
import { Opcode, Type } from "../../../engine/protocol.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import {
  keyConfig,
  keyNamed,
  notifyFor,
  recordsIn,
  requestFor,
  send,
  soa,
  ZONE,
  zoneText,
} from "../../authority/secondary/peers.ts";
import { startInProcess } from "../../support/gateway.ts";
import { standInForResolver } from "../../support/outside.ts";
import { answering, buildParts } from "../../support/parts.ts";
import { freePort } from "../../support/ports.ts";
import { CASES, setupOfCases, verdictsOf } from "./acl-cases.ts";

describe("rules", async () => {
  const { server, log } = await startInProcess(setupOfCases(await freePort()));

  test.each(CASES)("$why", async (entry) => {
    expect(await verdictsOf(server, entry)).toEqual(entry.asks);
  });

  test("a refusal logs who asked, with which key, and why", async () => {
    await send(server, requestFor(Type.AXFR, "case4.test"), { from: "127.0.0.2", key: keyNamed("one") });
    expect(log.join("\n")).toMatch(/remote 127.0.0.2@\d+, key one., refused: the rule "case4.test-0" denies it/);
    const authorities = recordsIn("c 300 TXT x", "case10.test");
    await send(server, requestFor(Type.SOA, "case10.test", { opcode: Opcode.UPDATE, authorities }));
    expect(log.join("\n")).toMatch(/UPDATE, incoming, .*"case10.test-0" does not cover c.case10.test. TXT/);
  });

  test("only a zone's own name and an SOA question will do", async () => {
    expect((await send(server, requestFor(Type.AXFR, "ns.case3.test"))).verdict).toBe("NOTAUTH");
    expect((await send(server, notifyFor("elsewhere.test"))).verdict).toBe("NOTAUTH");
    expect((await send(server, requestFor(Type.A, "case3.test", { opcode: Opcode.NOTIFY }))).verdict).toBe("FORMERR");
  });
});

const configWith = (rule, more = "") => `${more}\nacl:\n  - id: rule\n    action: transfer\n    ${rule}
zone:\n  - domain: ${ZONE}\n    acl: rule\n`;
const axfrFrom = async (server, from) => (await send(server, requestFor(Type.AXFR), { from })).verdict;

test("no decision is kept: not for the next client, and not past a reload", async () => {
  const { server, gateway } = await startInProcess({
    zones: { [ZONE]: zoneText(1) },
    config: configWith("address: 127.0.0.2"),
  });
  expect([await axfrFrom(server, "127.0.0.2"), await axfrFrom(server, "127.0.0.3")]).toEqual(["NOERROR", "NOTAUTH"]);
  server.write({ config: configWith("address: 127.0.0.3") });
  await gateway.reload();
  expect([await axfrFrom(server, "127.0.0.2"), await axfrFrom(server, "127.0.0.3")]).toEqual(["NOTAUTH", "NOERROR"]);
});

test("an IPv4 client that the socket reports in IPv6 form matches IPv4 rules", async () => {
  const setup = { zones: { [ZONE]: zoneText(1) }, config: configWith("address: 127.0.0.0/8") };
  const { dispatcher } = await buildParts(setup, answering);
  const client = { transport: "tcp", address: parsePeerAddress("::ffff:127.0.0.2"), port: 1 };
  const replies = [];
  await dispatcher.dispatch(encodeMessage(requestFor(Type.AXFR)), client, async (reply) => replies.push(reply));
  expect(decodeMessage(replies[0]).answers).toHaveLength(4);
});

test("name-servers allows the addresses of the zone's NS hosts, as they are at that moment", async () => {
  const { server } = await startInProcess({
    zones: {
      [ZONE]: `${soa(1)}\n@ NS ns\n@ NS ns.elsewhere.test.\n@ NS broken.test.\nns A 127.0.0.2\nwww A 127.0.0.4\n`,
    },
    config: configWith("name-servers: on"),
  });
  const asked = new Set();
  let elsewhere = "127.0.0.3";
  standInForResolver(async (host) => {
    asked.add(host);
    if (host === "broken.test.") throw new Error("no reply");
    return [elsewhere];
  });
  const verdicts = () => Promise.all([2, 3, 4].map((host) => axfrFrom(server, `127.0.0.${host}`)));
  expect(await verdicts()).toEqual(["NOERROR", "NOERROR", "NOTAUTH"]);
  elsewhere = "127.0.0.4";
  expect(await verdicts()).toEqual(["NOERROR", "NOTAUTH", "NOERROR"]);
  expect([...asked].sort()).toEqual(["broken.test.", "ns.elsewhere.test."]);
});

test("name-servers looks up no more than 32 hosts of a zone", async () => {
  const { server } = await startInProcess({
    zones: { [ZONE]: `${soa(1)}\n$GENERATE 1-40 @ NS ns$.elsewhere.test.\n` },
    config: configWith("name-servers: on"),
  });
  const asked = [];
  standInForResolver(async (host) => asked.push(host) && []);
  expect([await axfrFrom(server), asked.length]).toEqual(["NOTAUTH", 32]);
});

test("a catalog answers queries only over TCP, and only to those who may transfer it", async () => {
  const { server } = await startInProcess({
    config: `${keyConfig("one")}${configWith("address: 127.0.0.2")}    acl: keyed\n    catalog-role: generate
acl:\n  - id: keyed\n    key: one\n    action: transfer\n`,
  });
  await expect
    .poll(async () => (await send(server, requestFor(Type.SOA), { from: "127.0.0.2" })).records)
    .toHaveLength(1);
  const verdict = async (options) => (await send(server, requestFor(Type.SOA), options)).verdict;
  expect(await verdict({ key: keyNamed("one") })).toBe("NOERROR signed");
  expect(await verdict({ from: "127.0.0.3" })).toBe("REFUSED");
  expect(await verdict({ from: "127.0.0.2", udp: true })).toBe("REFUSED");
});
