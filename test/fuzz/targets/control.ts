// The bytes of a control connection, through the session to the verbs that read and to both kinds of transaction.

import assert from "node:assert/strict";
import { concatBytes } from "../../../engine/bytes.ts";
import { InputError, unlessInvalid } from "../../../engine/problem.ts";
import { encodeUnit, UnitDecoder } from "../../../gateway/admin/control/protocol.ts";
import { Session } from "../../../gateway/admin/control/session.ts";
import { VERBS } from "../../../gateway/admin/control/verbs/all.ts";
import { ExternalValidation } from "../../../gateway/admin/external/service.ts";
import { ConfigTransactions } from "../../../gateway/admin/operations/config-transactions.ts";
import { ZoneTransactions } from "../../../gateway/admin/operations/zone-transactions.ts";
import { StatisticsService } from "../../../gateway/admin/statistics/service.ts";
import { CatalogService } from "../../../gateway/authority/catalog/service.ts";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import { given } from "../../../gateway/platform/context.ts";
import { Listeners } from "../../../gateway/server/listen/listeners.ts";
import { UPDATE } from "../../support/gateway.ts";
import { zoneOf } from "../../support/zones.ts";
import { mutateBytes } from "../mutate/bytes.ts";
import { mutateList } from "../mutate/random.ts";
import { mutateWords } from "../mutate/text.ts";
import { OPTIONS, VALUES } from "../support/configs.ts";
import { startFuzzed, zoneEntry } from "../support/gateway.ts";
import { checkBuilt } from "../support/invariants.ts";
import { OWNERS, SAMPLE_LINES, SHAPES } from "../support/zones.ts";
import { must, refused } from "../target.ts";

/** The others stop the server, or act on whatever path or address an input names. */
const HARMLESS =
  /^(zone-(read|begin|commit|abort|get|diff|set|unset|status|stats)|conf-(?!commit).*|stat.*|sheetbend-call)$/;
const FIELDS = ["flags", "section", "item", "id", "zone", "owner", "ttl", "type", "data", "filter"];
const WORDS = [...VALUES, ...OWNERS, ...OPTIONS.flatMap(({ section, option }) => [section, option]), ..."FBWJstz"];

const inZone = (verb, fields = {}) => ({ command: `zone-${verb}`, zone: "example.org", ...fields });
const edit = (...changes) => [
  inZone("begin"),
  ...changes,
  inZone("diff"),
  inZone("get", { owner: "www" }),
  inZone("commit"),
];
const configure = (...changes) => [
  { command: "conf-begin" },
  ...changes,
  { command: "conf-diff" },
  { command: "conf-get" },
];
const setting = (verb, section, id, item, data) => ({ command: `conf-${verb}`, section, id, item, data });

const TALKS = [
  [{ command: "status", type: "version" }, { command: "stats", section: "server" }, inZone("status", { filter: "se" })],
  [
    inZone("read", { owner: "@", type: "SOA" }),
    inZone("stats"),
    { command: "sheetbend-call", item: "status", data: "{}" },
  ],
  [setting("list", "zone"), { ...setting("list", "zone", undefined, "dnssec-signing"), flags: "s" }, setting("read")],
  edit(inZone("unset", { owner: "ns", type: "A", data: "192.0.2.1" }), inZone("unset", { owner: "sub" })),
  ...SAMPLE_LINES.filter((_, index) => index % 10 === 0).map((line) => {
    const [owner, ttl, type, ...data] = line.split(" ");
    return edit(inZone("set", { owner, ttl, type, data: data.join(" ") }));
  }),
  configure(setting("set", "acl", "one"), setting("set", "acl", "one", "address", "192.0.2.0/24")),
  configure(setting("set", "server", undefined, "nsid", "0xab"), setting("unset", "zone", "example.org", "file")),
];

const bytesOf = (units) => concatBytes(units.map(encodeUnit));
const unitsOf = (bytes) => [...new UnitDecoder().push(bytes)];

function mutate(input, random, other) {
  const change = (unit) => {
    if (random.oneIn(8)) return { ...unit, command: random.pick([...VERBS.keys()]) };
    const { section, option: item } = random.pick(OPTIONS);
    if (unit.section && random.oneIn(3)) return { ...unit, section, item, data: random.pick(VALUES) };
    const field = random.pick(random.oneIn(2) ? FIELDS : Object.keys(unit).filter((name) => name !== "kind"));
    return { ...unit, [field]: random.oneIn(6) ? undefined : mutateWords(unit[field] ?? "", random, WORDS) };
  };
  const mutated = unlessInvalid(() => bytesOf(mutateList(unitsOf(input), random, unitsOf(other), change)));
  return mutated ?? mutateBytes(input, random, other);
}

/** Stands in for the socket, and gives the input in pieces. */
function connection(input: Uint8Array, written: Uint8Array[]) {
  return {
    async *iterator() {
      for (let at = 0; at < input.length; at += 50) yield input.subarray(at, at + 50);
    },
    write(bytes, done) {
      written.push(bytes);
      done();
    },
    destroy() {},
  };
}

export async function prepare(directory: string) {
  const { gateway: parts, errors } = await startFuzzed(
    directory,
    zoneEntry("example.org", "module: mod-stats", "journal-content: none"),
  );
  const { configPath, log } = parts;
  const listeners = new Listeners(parts);
  const transactions = new ZoneTransactions();
  const gateway = given(parts, {
    startedAt: 0,
    listeners,
    transactions,
    validation: new ExternalValidation(given(parts, { transactions })),
    configTransactions: new ConfigTransactions({ configPath, writtenConfig: loadConfig(configPath).written }, log),
    statistics: new StatisticsService(given(parts, { listeners })),
    catalogs: new CatalogService(parts),
  });
  const zone = gateway.zones.get("example.org.");
  for (const command of [...VERBS.keys()].filter((name) => !HARMLESS.test(name))) VERBS.delete(command);

  async function run(input: Uint8Array): Promise<string> {
    if (Buffer.from(input).includes("include")) return refused("might read a file");
    const [written, refusals, before] = [[], [], zone.contents];
    const session = new Session(gateway, connection(input, written));
    session.refuse = (request, error) => {
      refusals.push(error);
      return Session.prototype.refuse.call(session, request, error);
    };
    await session.run();
    errors();
    gateway.configTransactions.abort();
    gateway.transactions.discard(zone);
    const after = zone.contents;
    if (after !== before) await zone.commit({ ...UPDATE, make: () => zoneOf(SHAPES) });
    for (const error of refusals) if (!(error instanceof InputError)) throw error;
    if (after !== before) checkBuilt(after);
    const reply = must("decode the reply", () => unitsOf(concatBytes(written)));
    assert(reply.length === 0 || reply.at(-1).kind === "block", "the reply has no end");
    if (reply.length === 0) return refused("no request");
    return refusals.length > 0 ? refused(refusals[0].cause) : `${reply.length} units`;
  }

  const talk = (requests) => bytesOf([...requests.map((fields) => ({ kind: "data", ...fields })), { kind: "block" }]);
  return { seeds: TALKS.map(talk), mutate, run };
}
