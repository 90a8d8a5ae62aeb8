import * as fc from "fast-check";
import { expect, test } from "vitest";
import { AnswerCache } from "../../engine/forward/cache.ts";
import { followCnames } from "../../engine/forward/cname.ts";
import { Flights, MAX_FLIGHTS } from "../../engine/forward/flights.ts";
import { encodeReply } from "../../engine/forward/reply.ts";
import { readAnswer } from "../../engine/forward/upstream.ts";
import { InputError } from "../../engine/problem.ts";
import { decodeMessage } from "../../engine/wire/message.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { reply, SOA } from "./upstreams.ts";

const never = () => new Promise(() => {});
const over = (transport) => ({ transport, udpPayload: 1232, recursionAvailable: true });
const addresses = (count, name = "www.test") =>
  Array.from({ length: count }, (_, i) => ({ name, type: "A", ttl: 300, data: `192.0.2.${i}` }));

test("queries in flight are bounded, and lost ones give their place back", async () => {
  let now = 0;
  const flights = new Flights({ now: () => now, lostAfter: 3 });
  for (let i = 0; i < MAX_FLIGHTS; i++) flights.join(`${i}`, never);
  expect(await flights.join("one more", never)).toEqual({ failed: true });
  now = 3;
  for (const key of ["0", "one more"])
    expect(await flights.join(key, async () => ({ answer: 1 }))).toEqual({ answer: 1 });
});

test("the cache stays within its bytes, and keeps nothing over a day", () => {
  const cache = new AnswerCache(100_000, 0);
  const answers = addresses(50).map((record) => ({ ...record, ttl: 2 ** 31 }));
  const answer = decodeMessage(reply(encodeQuery("www.test"), { answers }));
  for (let i = 0; i < 1000; i++) cache.store(`${i}`, answer, 0);
  expect(cache.bytes).toBeGreaterThan(90_000);
  expect(cache.bytes).toBeLessThanOrEqual(100_000);
  expect([cache.fresh("999", 86_399).answers[0].ttl, cache.fresh("999", 86_400)]).toEqual([1, undefined]);
});

test.each([
  ["additional records are left out", { answers: addresses(1), additionals: addresses(40) }, 1, false],
  ["an answer is truncated", { answers: addresses(40) }, 0, true],
  ["a referral with its glue is truncated", { answers: [], additionals: addresses(40) }, 0, true],
])("for a small datagram, %s", (_, sections, answers, truncated) => {
  const query = encodeQuery("www.test");
  const { packet } = decodeReply(encodeReply(decodeMessage(query), decodeMessage(reply(query, sections)), over("udp")));
  expect([packet.answers.length, packet.additionals.length, packet.flag_tc]).toEqual([answers, 0, truncated]);
});

test("a padded query gets a padded reply, where it is encrypted", () => {
  const query = encodeQuery("www.test", { edns: { options: [{ code: 12, length: 8 }] } });
  const lengthOver = (transport) =>
    encodeReply(decodeMessage(query), decodeMessage(reply(query)), over(transport)).length;
  expect(["tcp", "tls", "https"].map(lengthOver)).toEqual([53, 468, 468]);
});

test("CNAMEs that go round between sources end after 8 handovers", async () => {
  let asked = 0;
  const step = () => {
    const [name, data] = asked++ % 2 ? ["b.test", "a.test"] : ["a.test", "b.test"];
    return decodeMessage(reply(encodeQuery(name), { answers: [{ name, type: "CNAME", data }] }));
  };
  const first = step();
  expect(await followCnames(first.questions[0], first, async () => step())).toBeUndefined();
  expect(asked).toBe(9);
});

test("a mangled reply is refused, or else can be cached and passed on", async () => {
  const query = encodeQuery("www.test", { id: 1, dnssec: true });
  const answers = [{ name: "www.test", type: "CNAME", ttl: 9, data: "a.test" }, ...addresses(2, "a.test")];
  const opt = { name: ".", type: "OPT", options: [{ code: 15, data: Buffer.from("\0\0why") }] };
  const good = reply(query, { answers, authorities: [SOA], additionals: [opt] });
  const edits = fc.array(fc.tuple(fc.nat(good.length - 1), fc.nat(255)), { maxLength: 4 });
  let taken = 0;
  const survives = (changes) => {
    const bytes = Uint8Array.from(good);
    for (const [at, byte] of changes) bytes[at] = byte;
    let answer;
    try {
      answer = readAnswer(query, bytes);
    } catch (error) {
      return error instanceof InputError;
    }
    taken++;
    const cache = new AnswerCache(10_000, 0);
    cache.store("key", answer, 0);
    return decodeMessage(encodeReply(decodeMessage(query), cache.fresh("key", 0) ?? answer, over("udp"))).id === 1;
  };
  await fc.assert(fc.property(edits, survives), { seed: 1, numRuns: 3000 });
  expect(taken).toBeGreaterThan(300);
});
