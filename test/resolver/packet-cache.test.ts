import { expect, test } from "vitest";
import { answerQuery } from "../../engine/answer/responder.ts";
import { PacketCacheWriter } from "../../engine/forward/packet-cache.ts";
import { upstreamQuery } from "../../engine/forward/query.ts";
import { decodeMessage } from "../../engine/wire/message.ts";
import { EMPTY_HEAD } from "../../schema/edge/head.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { addressIn, RD, reply } from "./upstreams.ts";

test("as the ring goes round, a name gets its own answer or none, and none once it has expired", () => {
  const writer = new PacketCacheWriter(2 ** 14);
  const routing = {
    ahead: [],
    behind: [],
    authoritative: true,
    recursionFor: [],
    defaultRcode: 5,
    packets: writer.cache,
  };
  const snapshot = { settings: EMPTY_HEAD.settings, zones: { closest: () => undefined }, routing };
  const client = { transport: "udp", address: Uint8Array.of(127, 0, 0, 1), port: 1 };
  const queries = Array.from({ length: 1000 }, (_, i) => encodeQuery(`h${i}.test`, RD));
  const addressOf = (i) => `10.0.${i >> 8}.${i & 255}`;
  const answered = () => queries.map((query) => addressIn(decodeReply(answerQuery(query, client, snapshot))));
  for (const [i, query] of queries.entries()) {
    writer.put(upstreamQuery(decodeMessage(query)), 0, decodeMessage(reply(query, {}, addressOf(i))), 10);
  }
  const found = answered();
  expect(found.filter((address, i) => address !== undefined && address !== addressOf(i))).toEqual([]);
  expect([found.slice(0, 600).some(Boolean), found.filter(Boolean).length > 250]).toEqual([false, true]);
  writer.second = 10;
  expect(answered().filter(Boolean)).toEqual([]);
});
