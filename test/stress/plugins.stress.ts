// A plugin's limits of memory and time. Each test starts a thread.
import { expect, test } from "vitest";
import { zoneText } from "../authority/update/updating.ts";
import { startInProcess } from "../support/gateway.ts";

const MODULE = "module:\n  - id: mod-test\n    file: test.mjs\n";

test("a plugin that fills its heap costs one call", async () => {
  const source = `export default () => ({
    answer({ name }) {
      for (const hoard = []; name.startsWith("hoards"); ) hoard.push(Array(500_000).fill(0.5));
      return { answer: ["@ 1 TXT alive"] };
    },
  });`;
  const { server, log } = await startInProcess({
    config: `${MODULE}zone:\n  - domain: example.org\n    module: mod-test\n`,
    zones: { "example.org": zoneText() },
    files: { "test.mjs": source },
  });
  const ask = (name) => server.ask(`${name}.example.org TXT`, { tcp: true, timeout: 60_000 });
  expect((await ask("hoards")).rcode).toBe("SERVFAIL");
  expect(log.join("\n")).toContain("memory limit");
  expect((await ask("next")).answer).toEqual(['next.example.org. 1 TXT "alive"']);
});

test("a plugin has 10 seconds to start", async () => {
  const { gateway, server, clock, log } = await startInProcess({ zones: { "example.org": zoneText() } });
  const source = 'export default ({ log }) => { log("starting"); for (;;); };';
  server.write({ config: MODULE, files: { "test.mjs": source } });
  const reloaded = gateway.reload();
  await expect.poll(() => log.join("\n")).toContain("mod-test, starting");
  await clock.advance(9);
  expect(log.join("\n")).not.toContain("does not respond");
  await clock.advance(1);
  await reloaded;
  expect(log.join("\n")).toContain("plugin mod-test failed: it does not respond; mend");
  expect((await server.ask("ns.example.org A")).answer).toHaveLength(1);
});

test("a plugin has 5 seconds to stop", async () => {
  const source = 'export default ({ log }) => ({ answer() {}, stop: () => new Promise(() => log("stopping")) });';
  const { gateway, clock, log } = await startInProcess({ config: MODULE, files: { "test.mjs": source } });
  const stopped = gateway.stop();
  await expect.poll(() => log.join("\n")).toContain("mod-test, stopping");
  await clock.advance(5);
  await stopped;
  expect(log).toContain("error: plugin mod-test failed: it took over 5 s");
});

test("a plugin has 60 seconds to give its zones", async () => {
  const source = `let calls = 0;
    export default ({ log }) => ({ zones: () => (calls++ === 0 ? [] : new Promise(() => log("looking"))) });`;
  const { clock, log } = await startInProcess({
    config: "provider:\n  - id: own\n    type: plugin\n    file: test.mjs\n",
    files: { "test.mjs": source },
  });
  await expect.poll(() => clock.advance(1).then(() => log.join("\n"))).toContain("own, looking");
  await clock.advance(60);
  await expect.poll(() => log.join("\n")).toContain("plugin own failed: it took over 60 s");
});
