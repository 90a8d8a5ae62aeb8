// Signed messages at both ends. An input with no TSIG record is signed first, so that it gets past the check: an
// UPDATE then goes through the ACL, the signer and the journal.

import assert from "node:assert/strict";
import { unlessInvalid } from "../../../engine/problem.ts";
import { Flag, Opcode, Rcode, Type } from "../../../engine/protocol.ts";
import { readTsig } from "../../../engine/tsig/record.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import { ReplyVerifier } from "../../../gateway/client/remote/reply-verifier.ts";
import { TsigChain } from "../../../gateway/client/remote/tsig-chain.ts";
import { extraFindings } from "../../../gateway/zone/zone-file-checks.ts";
import { UPDATE } from "../../support/gateway.ts";
import { zoneOf } from "../../support/zones.ts";
import { mutateBytes } from "../mutate/bytes.ts";
import { mutateMessage } from "../mutate/message.ts";
import { clientFor, repliesTo, startFuzzed, zoneEntry } from "../support/gateway.ts";
import { checkReply, outcomeOf, verdictOf } from "../support/invariants.ts";
import { head, UPDATES } from "../support/messages.ts";
import { SHAPES } from "../support/zones.ts";
import { must } from "../target.ts";

const CONFIG = `key:
  - id: fuzz
    algorithm: hmac-sha256
    secret: ${btoa("a secret that is only for tests")}
acl:
  - id: signed
    key: fuzz
    action: [query, transfer, notify, update]
policy:
  - id: hashed
    nsec3: on
${zoneEntry("example.org", "acl: signed", "dnssec-signing: on", "dnssec-policy: hashed", "journal-max-depth: 4")}`;

const QUERIES = [head("big", Type.TXT), head("none"), head("@", Type.AXFR), { ...head(), opcode: Opcode.NOTIFY }];
const REQUESTS = [
  ...QUERIES.flatMap((query) => [0, 2].map((id) => encodeMessage({ ...query, id }))),
  ...UPDATES.slice(0, 5),
];

export async function prepare(directory: string) {
  const server = await startFuzzed(directory, CONFIG);
  const { config, clock, zones } = server.gateway;
  const zone = zones.get("example.org.");
  const newChain = () => new TsigChain(config.key.get("fuzz."), clock);

  /** The chain of one end after the first request has passed. */
  function chainAfterRequest() {
    const chain = newChain();
    chain.sign(REQUESTS[0]);
    return chain;
  }

  async function checkSigningAndUndo() {
    const findings = extraFindings(zone.contents, { now: clock.now(), dnssec: "require", zonemd: "off" }, 1);
    await zone.commit({ ...UPDATE, make: () => zoneOf(SHAPES) });
    assert.equal(findings.find(({ severity }) => severity === "error")?.cause, undefined);
  }

  async function run(input: Uint8Array): Promise<string> {
    const message = unlessInvalid(() => decodeMessage(input));
    if (input[2] & (Flag.QR >> 8) && input.length >= 12) {
      const verifier = new ReplyVerifier(chainAfterRequest());
      verifier.check(input);
      verifier.checkEnd();
      return "a good reply";
    }
    const [chain, client, before] = [newChain(), clientFor(input), zone.contents];
    const isSignedHere = message !== undefined && !message.tsig && input.length < 65_000;
    const request = isSignedHere ? chain.sign(input) : input;
    const replies = await repliesTo(server, request, client);
    if (zone.contents !== before) await checkSigningAndUndo();
    const verifier = new ReplyVerifier(chain);
    const outcomes = replies.map((bytes) => {
      const reply = checkReply(request, bytes, client.transport);
      const error = reply.tsig && readTsig(reply.tsig.record.rdata).error;
      if (isSignedHere && error === 0) must("verify the reply", () => verifier.check(bytes));
      if (isSignedHere && reply.rcode === Rcode.NOERROR) assert(reply.tsig, "the reply is not signed");
      return `${outcomeOf(reply)} ${error}`;
    });
    return verdictOf(
      replies.map((bytes) => decodeMessage(bytes)),
      outcomes.join(),
    );
  }

  const reply = chainAfterRequest().sign(encodeMessage({ ...QUERIES[0], flags: Flag.QR }));
  return {
    seeds: [reply, ...REQUESTS, ...REQUESTS.map((request) => newChain().sign(request))],
    // Encoding anew drops a signature, so a signed input has its bytes changed instead.
    mutate: (input, random, other) =>
      (unlessInvalid(() => decodeMessage(input).tsig) ? mutateBytes : mutateMessage)(input, random, other),
    run,
  };
}
