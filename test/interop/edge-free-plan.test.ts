import { beforeEach, expect, test, vi } from "vitest";
import { withRetries } from "../../gateway/authority/publish/pipeline/retries.ts";
import { decodePages } from "../../schema/edge/protocol.ts";
import { hosts, startInstrumented, wanted } from "../authority/publish/instrumented.ts";

const edge = await startInstrumented();
beforeEach(() => edge.control("reset"));

const [one, two] = [wanted("example.org.", 1, hosts("one")), wanted("example.org.", 2, hosts("two", 4000))];
const H1 = "h1.example.org TXT";

/** Answers in the Worker's place, as Cloudflare does, whenever `status` gives one. */
function inFront(status: (path: string, body: Uint8Array) => number | undefined) {
  const real = fetch;
  return vi.spyOn(globalThis, "fetch").mockImplementation(async (url, request) => {
    const refusal = status(new URL(url).pathname, request.body as Uint8Array);
    return refusal ? new Response("error code", { status: refusal }) : real(url, request);
  });
}

test("20 cold queries at once read the head and each page once", async () => {
  await edge.publish([one]);
  await edge.control("faults", { kv: "slow", kvKeys: "page:" });
  await edge.control("counts");
  const answers = await Promise.all(Array.from({ length: 20 }, () => edge.answer(H1, "new")));
  expect(new Set(answers)).toEqual(new Set(['"one"']));
  expect(await edge.control("counts")).toMatchObject({ pageReads: 2, d1Calls: 1 });
});

test("far from D1, the first answer comes from KV's copy, and D1's head takes over when it arrives", async () => {
  await edge.publish([one]);
  await edge.control("faults", { kv: "lag", kvKeys: "head" });
  await edge.publish([two]);
  await edge.control("faults", { kv: "lag", kvKeys: "head", d1: "slow" });
  expect(await edge.answer(H1, "far")).toBe('"one"');
  await edge.control("settle");
  expect(await edge.answer(H1, "far")).toBe('"two"');
});

test("once KV's writes are spent, its old copy of the head is withdrawn", async () => {
  await edge.publish([one]);
  await edge.control("faults", { kv: "spent" });
  await edge.publish([two]);
  await edge.control("settle");
  await edge.control("faults", { kv: "spent", d1: "slow" });
  expect(await edge.answer(H1)).toBe('"two"');
});

test("a batch that runs out of CPU time is sent again in smaller ones", async () => {
  let refused = 0;
  using _ = inFront((path, body) =>
    path.endsWith("/pages") && decodePages(body).length > 1 && ++refused ? 503 : undefined,
  );
  await edge.publish([two]);
  expect(refused).toBeGreaterThan(0);
  expect(await edge.answer(H1)).toBe('"two"');
});

test("a name that is not routed yet is waited for, with the reason", async () => {
  let asked = 0;
  using _ = inFront(() => (asked++ < 2 ? 523 : undefined));
  using printed = vi.spyOn(console, "error").mockImplementation(() => {});
  expect((await withRetries(() => edge.client.head())).version).toBe(0);
  expect(printed.mock.calls.join("\n")).toMatch(/^notice: .*523; .*can take minutes[^\n]*$/);
});

test("a spent quota of D1 is named, with when it ends", async () => {
  await edge.control("faults", { d1: "spent" });
  await expect(edge.publish([one])).rejects.toThrow(/daily row read limit.*wait until 00:00 UTC/);
});

test("queries are counted by zone, type and rcode, and an address past the limit gets 429", async () => {
  await edge.publish([one]);
  await edge.control("faults", { limit: 3 });
  for (const question of [H1, "No.Example.org AAAA", "other.test A"]) await edge.answer(question);
  expect(await edge.control("points")).toEqual([
    { indexes: ["example.org."], blobs: ["example.org.", "TXT", "NOERROR"] },
    { indexes: ["example.org."], blobs: ["example.org.", "AAAA", "NXDOMAIN"] },
    { indexes: [""], blobs: ["", "A", "REFUSED"] },
  ]);
  const from = async (address: string) =>
    (await fetch(`${edge.url}/resolve?name=example.org`, { headers: { "cf-connecting-ip": address } })).status;
  const statuses = [];
  for (const address of ["2001:db8::1", "2001:db8::2", "2001:db8::3", "2001:db8::4", "2001:db8:1::1", "127.0.0.1"])
    statuses.push(await from(address));
  expect(statuses).toEqual([200, 200, 200, 429, 200, 429]);
  expect((await edge.publish([two])).committed).toBe(true);
});
