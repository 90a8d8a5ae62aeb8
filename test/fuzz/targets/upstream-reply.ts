// Another server's reply, through matching, the cache and the following of CNAMEs, to each form that a client gets.
import assert from "node:assert/strict";
import { AnswerCache } from "../../../engine/forward/cache.ts";
import { followCnames } from "../../../engine/forward/cname.ts";
import { encodeReply } from "../../../engine/forward/reply.ts";
import { readAnswer } from "../../../engine/forward/upstream.ts";
import { EdnsOption, Flag, Rcode, Type } from "../../../engine/protocol.ts";
import { freshnessOf } from "../../../engine/wire/freshness.ts";
import { formatJson } from "../../../engine/wire/json.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { digLines } from "../../../gateway/client/dig-format.ts";
import { mutateMessage } from "../mutate/message.ts";
import { checkPrintsAndParses, checkReply, outcomeOf } from "../support/invariants.ts";
import { head, records } from "../support/messages.ts";
import { SAMPLE_LINES } from "../support/zones.ts";
import { must } from "../target.ts";

const REQUEST = head("www", Type.A, [{ code: EdnsOption.PADDING, data: new Uint8Array(4) }]);
const QUERY = encodeMessage(REQUEST);
const OPTIONS = [
  { code: EdnsOption.EXTENDED_ERROR, data: Buffer.from("\0\u0003stale") },
  { code: EdnsOption.CLIENT_SUBNET, data: Uint8Array.of(0, 1, 24, 16, 192, 0, 2) },
  { code: EdnsOption.EXPIRE, data: new Uint8Array(4) },
  { code: EdnsOption.NSID, data: Buffer.from("one") },
];
const REPLIES = [
  { answers: records("www 60 CNAME web\nweb 60 A 192.0.2.1") },
  { answers: records("www 60 CNAME example.net.") },
  { rcode: Rcode.NXDOMAIN, authorities: records("@ 60 SOA ns admin 1 1 1 1 30") },
  { authorities: records("@ 60 NS ns"), additionals: records("ns 60 A 192.0.2.1") },
  ...SAMPLE_LINES.map((line) => ({ answers: records(line) })),
];

async function run(input: Uint8Array): Promise<string> {
  const { seconds } = freshnessOf(input);
  const answer = readAnswer(QUERY, input);
  const cache = new AnswerCache(1_000_000, 60);
  const stored = must("store the answer", () => cache.store("key", answer, 0));
  const cached = must("recall the answer", () => [cache.fresh("key", 1), cache.stale("key", 2)]);
  const followed = await followCnames(REQUEST.questions[0], answer, async () => answer);
  for (const version of [stored, ...cached, followed].filter(Boolean)) {
    for (const transport of ["udp", "https"]) {
      const reply = encodeReply(REQUEST, version, { transport, udpPayload: 1232, recursionAvailable: true });
      checkReply(QUERY, reply, transport);
    }
  }
  JSON.parse(must("print JSON", () => formatJson(answer)));
  assert.doesNotMatch(must("print as dig does", () => digLines(answer)).join(""), /[^\t\P{C}]/u);
  for (const record of answer.answers.filter(({ type }) => type > 0 && type < 128)) checkPrintsAndParses(record);
  return `${outcomeOf({ ...answer, edns: undefined })} ${seconds > 0}`;
}

export const prepare = () => ({
  seeds: REPLIES.map((reply) => encodeMessage({ ...head("www", Type.A, OPTIONS), flags: Flag.QR, ...reply })),
  mutate: mutateMessage,
  run,
});
