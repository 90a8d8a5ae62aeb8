// A request to the Worker's publish routes. The first byte chooses the route. What is accepted is then served.
import assert from "node:assert/strict";
import { hash, timingSafeEqual } from "node:crypto";
import { concatBytes, toBase64 } from "../../../engine/bytes.ts";
import { rootPage } from "../../../engine/image/export.ts";
import { Type } from "../../../engine/protocol.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { encodeDirectoryPage } from "../../../schema/edge/directory.ts";
import { EMPTY_HEAD } from "../../../schema/edge/head.ts";
import { encodePages } from "../../../schema/edge/protocol.ts";
import { publishRoutes } from "../../../worker/publish/routes.ts";
import { Authority } from "../../../worker/serve/authority.ts";
import { zoneOf } from "../../support/zones.ts";
import { mutateBytes } from "../mutate/bytes.ts";
import { mutateJson } from "../mutate/text.ts";
import { edgeStorage } from "../support/edge-storage.ts";
import { checkReply } from "../support/invariants.ts";
import { head } from "../support/messages.ts";
import { refused } from "../target.ts";

const pageOf = (bytes) => ({ id: hash("sha256", bytes), bytes });
const json = (value) => Buffer.from(JSON.stringify(value) ?? "");

const ROOT = pageOf(rootPage(zoneOf("www 60 A 192.0.2.1")));
const DIRECTORY = pageOf(
  encodeDirectoryPage([
    { name: "example.org.", publishers: ["one"], contents: { serial: 1, root: ROOT.id, inline: toBase64(ROOT.bytes) } },
    { name: "a.example.org.", publishers: ["one"], expiresAt: 1, contents: { serial: 1, root: ROOT.id } },
    { name: "b.example.org.", publishers: ["one", "two"], withheld: true },
  ]),
);
const commitOf = ({ id }) => {
  const settings = { ...EMPTY_HEAD.settings, identity: "edge", nsid: "abcd" };
  return json({ base: 0, publisher: "one", summary: "first", settings, directory: [{ from: "", id }] });
};

/** The first takes a directory page, which is given its true hash. */
const SEEDS = [
  ["directory", DIRECTORY.bytes],
  ["/versions", commitOf(DIRECTORY)],
  ["/pages", encodePages([ROOT, DIRECTORY])],
  ["/pages/missing", json([ROOT.id, "0".repeat(64)])],
  ["/pages/read", json([ROOT.id])],
];
const NSID = { code: 3, data: new Uint8Array() };
const QUERIES = ["www", "x.a", "b", "org.", "example.net."].map((name) => encodeMessage(head(name, Type.A, [NSID])));

function mutate(input, random, other) {
  try {
    return concatBytes([input.subarray(0, 1), json(mutateJson(JSON.parse(Buffer.from(input.subarray(1))), random))]);
  } catch {
    return mutateBytes(input, random, other);
  }
}

export function prepare() {
  // Only workerd has these.
  globalThis.scheduler = { wait: async () => {} };
  crypto.subtle.timingSafeEqual = timingSafeEqual;
  console.error = assert.fail;
  const env = { ...edgeStorage(), SHEETBEND_PUBLISH_TOKEN: "token" };
  const executionCtx = { waitUntil() {} };
  const visit = { req: { raw: new Request("https://edge.test/dns-query") }, env, executionCtx };
  const authority = new Authority();
  let commits = 0;
  // Every input starts from an empty edge, which the isolate is to take for a later version all the same.
  const routes = publishRoutes((next) => authority.heads.offer({ ...next, time: next.time + ++commits }));

  async function post(path, body) {
    const headers = { authorization: "Bearer token" };
    const response = await routes.request(path, { method: "POST", body, headers }, env, executionCtx);
    const cause = response.ok ? "" : (await response.json()).cause;
    assert(response.status < 500, cause);
    return { ok: response.ok, outcome: response.ok ? path : refused(cause) + path };
  }

  async function commitAndAsk(commit) {
    const { ok, outcome } = await post("/versions", commit);
    const rcodes = [];
    for (const query of ok ? QUERIES : []) {
      rcodes.push(checkReply(query, await authority.answer(query, visit), "https").rcode);
    }
    return `${outcome} ${rcodes}`;
  }

  async function run(input: Uint8Array): Promise<string> {
    const [[route], body] = [SEEDS[(input[0] ?? 0) % SEEDS.length], input.subarray(1)];
    env.clear();
    const directory = route === "directory" ? pageOf(body) : DIRECTORY;
    const { ok, outcome } = await post("/pages", encodePages([ROOT, directory]));
    if (route === "directory") return ok ? commitAndAsk(commitOf(directory)) : outcome;
    return route === "/versions" ? commitAndAsk(body) : (await post(route, body)).outcome;
  }

  return {
    seeds: [0, 0, 0, 1, 1, 2, 3, 4].map((index) => concatBytes([Uint8Array.of(index), SEEDS[index][1]])),
    mutate,
    run,
  };
}
