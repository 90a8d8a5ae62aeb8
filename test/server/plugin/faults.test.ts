import { expect, test } from "vitest";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { answering, buildParts, overUdp } from "../../support/parts.ts";
import { APEX } from "../../support/zones.ts";

const source = (text) => `export default ({ log }) => ({
  answer({ name }) {
    if (name === "throws.") throw new Error("no\\nluck");
    if (name === "nonsense.") return { answer: ["@ A 1.2.3"] };
    if (name === "exits.") process.exit();
    if (name === "waits.") return new Promise(() => {});
    if (name === "loops.") { log("looping"); for (;;); }
    return { answer: ["@ 1 TXT ${text}"] };
  },
});`;

const {
  plugins,
  dispatcher,
  reload,
  clock,
  logged: log,
} = await buildParts(
  {
    config: "module:\n  - id: mod-test\n    file: test.mjs\n",
    zones: { "a.test": APEX },
    files: { "test.mjs": source("one") },
  },
  answering,
);
const client = { transport: "udp", address: Uint8Array.of(127, 0, 0, 1), port: 1 };

/** The text of the plugin's answer, or of its failure. */
function call(name) {
  const query = encodeQuery(`${name} TXT`);
  const reply = plugins.answer("mod-test", query, client, query);
  return reply.then(
    (bytes) => decodeReply(bytes).answer[0].split(" ").at(-1),
    (error) => error.message,
  );
}

test.each([
  ["throws", "plugin mod-test failed: no\nluck"],
  ["nonsense", "1.2.3"],
  ["exits", "it ended its thread"],
])("a plugin that %s costs one call", async (name, failure) => {
  expect(await Promise.all([call(name), call("next")])).toEqual([expect.stringContaining(failure), '"one"']);
});

test("a promise that never settles times out alone", async () => {
  const waiting = call("waits");
  expect(await call("other")).toBe('"one"');
  await clock.advance(1);
  expect([await waiting, await call("next")]).toEqual(["plugin mod-test failed: it took over 1 s", '"one"']);
});

test("an endless loop costs one call, and those queued behind it are answered by a new thread", async () => {
  const calls = [call("loops"), call("queued")];
  await expect.poll(() => log).toContain("info: plugin mod-test, looping");
  expect(overUdp({ dispatcher }, "a.test SOA").answer).toHaveLength(1);
  await clock.advance(2);
  expect(await Promise.all(calls)).toEqual(["plugin mod-test failed: it took over 1 s", '"one"']);
});

test("a reload takes a changed plugin, but not a broken one", async () => {
  await reload({ files: { "test.mjs": source("two") } });
  await reload({ files: { "test.mjs": "export default 7" } });
  expect(await call("next")).toBe('"two"');
  expect(log.join("\n")).toContain("has no function as its default export; mend");
});

test("the call past the limit is refused at once", async () => {
  for (let i = 0; i < 1024; i++) call("waits");
  expect(await call("next")).toContain("1024 calls are already waiting");
});
