import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { rootPage } from "../../../engine/image/export.ts";
import { checkPage } from "../../../engine/image/inspect.ts";
import { parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Class, Opcode, Type } from "../../../engine/protocol.ts";
import { RECORD_TYPES } from "../../../engine/records/table.ts";
import { decodeMessage } from "../../../engine/wire/message.ts";
import { readZoneFile } from "../../../engine/zonefile/reader.ts";
import {
  answer,
  ixfrFrom,
  recordsIn,
  requestFor,
  scriptedPeer,
  send,
  soa,
  startSecondary,
  ZONE,
  zoneText,
} from "../../authority/secondary/peers.ts";
import { listen } from "../../client/scripted-servers.ts";
import { forwardTo, RD, resolvers, scriptedUpstream } from "../../resolver/upstreams.ts";
import { ask, encodeQuery, serialAt } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { exchangeDoh, exchangeTcp } from "../../support/transports.ts";
import { startWorkerd } from "../../support/workerd.ts";
import { answerFrom, linesOf, snapshotOf, zoneOf, zoneOfRecords } from "../../support/zones.ts";
import { carries, FLAWED } from "./flawed.ts";

const RECORDS = FLAWED.map(({ record }) => record);
const LINES = FLAWED.map(({ line }) => line);
const ACL = "acl:\n  - id: all\n    address: 127.0.0.1\n    action: [transfer, update]\n";
/** Its data cannot be carried, since the name in it is missing. */
const NAMELESS_MX = { ...RECORDS[0], owner: parseName("mx.example.org"), type: Type.MX, rdata: new Uint8Array(0) };

function upstreamReply(query) {
  const request = decodeMessage(query);
  const asked = Buffer.from(request.questions[0].name);
  const records = [...RECORDS, NAMELESS_MX].filter(({ owner }) => asked.equals(owner));
  return answer(request, records.length > 0 ? records : "@ 300 A 192.0.2.1");
}

const dohPort = await listen(
  createServer(async (request, response) => {
    response.setHeader("content-type", "application/dns-message").end(upstreamReply(await buffer(request)));
  }),
);
const SECRET = "a-secret-of-some-length";
const variables = { SHEETBEND_FORWARD_TO: `http://127.0.0.1:${dohPort}/`, SHEETBEND_FORWARD_SECRET: SECRET };

async function expectAllServed(exchange, options = {}) {
  const lost = [];
  for (const { name, line, record } of FLAWED) {
    if (!carries(await exchange(encodeQuery(`${name} TYPE${record.type}`, options)), record)) lost.push(line);
  }
  expect(lost).toEqual([]);
}

test.each(FLAWED)("a zone file may have a record whose $flaw, with a warning", ({ line, flaw }) => {
  const problems = readZoneFile(Buffer.from(line), { origin: parseName(ZONE), file: "zone" }, { addFrom() {} });
  expect(problems).toMatchObject([{ severity: "warning", line: 1, cause: `${flaw}, and is served as it is` }]);
  expect(linesOf(zoneOf(line))).toContain(line);
});

test("whatever data of any type a message may carry can be served, printed and read again", async () => {
  const bytes = fc.array(fc.constantFrom(0, 0, 0, 1, 2, 5, 97, 255), { maxLength: 24 });
  const carried = new Set();
  const types = [...RECORD_TYPES.keys()].filter((type) => type !== Type.SOA);
  for (const type of types) {
    for (const data of [[], ...(await fc.sample(bytes, { seed: type, numRuns: 40 }))]) {
      // As a type that nothing reads, so that the data is written as it is.
      const wire = Buffer.from(
        answer(requestFor(Type.A), [{ ...RECORDS[0], type: 999, rdata: Uint8Array.from(data) }]),
      );
      wire.writeUInt16BE(type, wire.length - data.length - 10);
      let record;
      try {
        [record] = decodeMessage(wire).answers;
      } catch (error) {
        if (error instanceof InputError) continue;
        throw error;
      }
      const zone = zoneOfRecords([...recordsIn(zoneText(1)), record]);
      const lines = linesOf(zone);
      expect(linesOf(zoneOf(lines.join("\n")))).toEqual(lines);
      checkPage(rootPage(zone));
      const query = encodeQuery(`${FLAWED[0].name} TYPE${type}`, { dnssec: true });
      expect(decodeMessage(answerFrom(snapshotOf([zone]), query)).rcode).toBeLessThanOrEqual(3);
      if (data.length === 0) carried.add(type);
    }
  }
  expect([Type.TXT, Type.DS, Type.A, Type.NS, Type.HTTPS, Type.NSEC3].map((type) => carried.has(type))).toEqual([
    ...[true, true],
    ...[false, false, false, false],
  ]);
});

describe("a secondary", () => {
  const whole = (request) => [answer(request, [...recordsIn(zoneText(1)), ...RECORDS, ...recordsIn(soa(1))])];

  test.each([
    ["the journal", "journal-content: all\n    zonefile-sync: -1\n    zonefile-load: none"],
    ["the zone file", "journal-content: none"],
  ])("warns once, keeps them in %s and passes them on", async (place, options) => {
    const primary = await scriptedPeer({ AXFR: whole });
    const secondary = await startSecondary(primary, { before: ACL, zone: `acl: all\n    ${options}` });
    const { server, log } = secondary;
    await expectAllServed((query) => exchangeTcp(server, query));
    expect(log.filter((line) => line.startsWith("warning"))).toEqual([
      expect.stringContaining(
        `${FLAWED.length} records are malformed and served as they came, first at ${FLAWED[0].name}: ${FLAWED[0].flaw}`,
      ),
    ]);
    primary.down = true;
    await secondary.restart(1);
    await expectAllServed((query) => exchangeTcp(server, query));
    expect((await send(server, requestFor(Type.AXFR))).records).toEqual(expect.arrayContaining(LINES));
    if (place === "the journal") return;
    expect(readFileSync(join(server.directory, `${ZONE}.zone`), "utf8")).toContain(LINES.join("\n"));
  });

  test("takes them in and out by IXFR, and warns only as they come", async () => {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary, { before: ACL, zone: "acl: all" });
    const change = async (serial, removed, added) => {
      const [from, to] = [serial - 1, serial].map((number) => recordsIn(soa(number))[0]);
      primary.serial = serial;
      primary.script.IXFR = (request) => [answer(request, [to, from, ...removed, to, ...added, to])];
      await secondary.pass(1000);
      return (await send(secondary.server, ixfrFrom(serial - 1))).records.filter((line) => !line.includes(" SOA "));
    };
    expect(await change(2, [], RECORDS)).toEqual(LINES);
    expect(await change(3, RECORDS, [])).toEqual(LINES);
    expect(primary.seen.filter((kind) => kind !== "SOA")).toEqual(["AXFR", "IXFR", "IXFR"]);
    expect(secondary.log.filter((line) => line.includes("malformed"))).toHaveLength(1);
  });

  test("signs them and publishes them to the edge", async () => {
    const edge = await startWorkerd();
    const { server, clock } = await startSecondary(await scriptedPeer({ AXFR: whole }), {
      before: `${edge.config}    token-file: token\n`,
      zone: "dnssec-signing: on",
      files: { token: edge.token },
    });
    const published = async () => {
      await clock.advance(5);
      return serialAt(edge.dohUrl, ZONE);
    };
    await expect.poll(published).toBe(await serialAt(server, ZONE));
    await expectAllServed((query) => exchangeDoh(edge.dohUrl, query));
    for (const { name, record } of FLAWED.filter(({ record }) => record.type !== Type.CDS)) {
      const reply = await exchangeDoh(edge.dohUrl, encodeQuery(`${name} TYPE${record.type}`, { dnssec: true }));
      expect(decodeMessage(reply).answers.map(({ type }) => type)).toEqual([record.type, Type.RRSIG]);
    }
  });
});

test("an update may delete one, but not add one", async () => {
  const { server } = await startInProcess({
    config: `${ACL}zone:\n  - domain: ${ZONE}\n    acl: all\n`,
    zones: { [ZONE]: zoneText(1, LINES.join("\n")) },
  });
  const update = async (authorities) =>
    (await send(server, requestFor(Type.SOA, ZONE, { opcode: Opcode.UPDATE, authorities }))).verdict;
  expect(await update(RECORDS.map((record) => ({ ...record, class: Class.NONE, ttl: 0 })))).toBe("NOERROR");
  for (const record of RECORDS) expect(await update([record])).toBe("FORMERR");
  expect((await send(server, requestFor(Type.AXFR))).records).toHaveLength(4);
});

describe("an upstream", () => {
  async function expectStillAsked(server) {
    for (let i = 0; i < 6; i++) expect((await ask(server, "mx.example.org MX", RD)).rcode).toBe("SERVFAIL");
    expect((await ask(server, "www.test A", RD)).answer).toEqual(["www.test. 300 A 192.0.2.1"]);
  }

  test("of the gateway has them passed on, and is not marked down even by data that cannot be", async () => {
    const [first, spare] = [await scriptedUpstream(), await scriptedUpstream()];
    first.script = spare.script = (query) => [upstreamReply(query)];
    const { server, log } = await startInProcess({ config: resolvers({ a: forwardTo(first), b: forwardTo(spare) }) });
    await expectAllServed((query) => exchangeTcp(server, query), RD);
    await expectAllServed((query) => exchangeTcp(server, query), RD);
    expect([first.asked.length, spare.asked.length]).toEqual([FLAWED.length, 0]);
    await expectStillAsked(server);
    expect([spare.asked.length, log.filter((line) => line.includes("down"))]).toEqual([6, []]);
  });

  test("of the Worker has them passed on", async () => {
    const server = `${(await startWorkerd({ variables })).url}/forward/${SECRET}/dns-query`;
    await expectAllServed((query) => exchangeDoh(server, query), RD);
    await expectStillAsked(server);
  });
});
