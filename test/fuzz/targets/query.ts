// Any request, through the dispatcher, the responder and the modules, to zones that the gateway has signed.
import { parseName } from "../../../engine/name.ts";
import { Class, EdnsOption, Opcode, Type } from "../../../engine/protocol.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { mutateMessage } from "../mutate/message.ts";
import { clientFor, repliesTo, startFuzzed, zoneEntry } from "../support/gateway.ts";
import { checkReply, outcomeOf, verdictOf } from "../support/invariants.ts";
import { head, records } from "../support/messages.ts";
import { OWNERS } from "../support/zones.ts";

const CONFIG = `server:
  nsid: fuzz
  edns-client-subnet: on
  answer-rotation: on
policy:
  - id: hashed
    nsec3: on
acl:
  - id: all
    action: [transfer, notify]
mod-rrl:
  - id: tight
    rate-limit: 5
mod-stats:
  - id: all
    edns-presence: on
    flag-presence: on
    request-edns-option: on
    response-edns-option: on
    query-type: on
    query-size: on
    reply-size: on
mod-synthrecord:
  - id: forward
    type: forward
    prefix: host-
    network: [192.0.2.0/24, "2001:db8::/32"]
  - id: reverse
    type: reverse
    origin: example.org
    network: [192.0.2.0/24, "2001:db8::/32"]
template:
  - id: default
    global-module: [mod-cookies, mod-stats/all]
${zoneEntry("example.org", "dnssec-signing: on", "acl: all")}
${zoneEntry("safe.example.org", "dnssec-signing: on", "dnssec-policy: hashed")}
${zoneEntry("synth.example.org", "module: mod-synthrecord/forward")}
${zoneEntry("arpa", "module: mod-synthrecord/reverse")}
${zoneEntry("who.example.org", "module: mod-whoami")}
${zoneEntry("slow.example.org", "module: [mod-rrl/tight, mod-noudp]")}`;

const option = (code, hex) => ({ code, data: Buffer.from(hex, "hex") });
const OPTIONS = [
  [option(EdnsOption.COOKIE, "0102030405060708")],
  [option(EdnsOption.COOKIE, `010203040506070801000000${"6b49d200".repeat(3)}`)],
  [option(EdnsOption.CLIENT_SUBNET, "00011800c00002"), option(EdnsOption.NSID, "")],
  [option(EdnsOption.CLIENT_SUBNET, "0002200020010db8"), option(EdnsOption.PADDING, "0000")],
  [option(EdnsOption.EXPIRE, "")],
];

const REQUESTS = [
  ...OWNERS.flatMap((owner) => [head(owner, Type.TXT), head(`${owner}.safe`.replace("@.", ""), Type.A)]),
  ...OPTIONS.map((options) => head("@", Type.SOA, options)),
  ...["host-192-0-2-7.synth", "who", "slow"].map((name) => head(name, Type.A)),
  head("host-2001-db8--1.synth", Type.AAAA),
  head("7.2.0.192.in-addr.arpa.", Type.PTR),
  head(`${"0.".repeat(24)}8.b.d.0.1.0.0.2.ip6.arpa.`, Type.PTR),
  { ...head(), questions: [{ name: parseName("version.bind"), type: Type.TXT, class: Class.CH }] },
  { ...head("big", Type.ANY), edns: undefined },
  { ...head(), opcode: Opcode.NOTIFY, answers: records("@ 0 SOA ns admin 2 1 1 1 1") },
  { ...head("@", Type.IXFR), authorities: records("@ 0 SOA ns admin 1 1 1 1 1") },
  head("@", Type.AXFR),
];

export async function prepare(directory: string) {
  const server = await startFuzzed(directory, CONFIG);
  return {
    seeds: REQUESTS.flatMap((request) => [0, 5, 7].map((id) => encodeMessage({ ...request, id }))),
    mutate: mutateMessage,
    async run(input) {
      const client = clientFor(input);
      const replies = await repliesTo(server, input, client);
      const messages = replies.map((reply) => checkReply(input, reply, client.transport));
      return verdictOf(messages, messages.map(outcomeOf).join());
    },
  };
}
