import "../../support/portable-udp.ts";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { serve } from "../../authority/provider/serving.ts";
import { APEX } from "../../support/zones.ts";

const CONFIG = "module:\n  - id: mod-test\n    file: test.mjs\nzone:\n  - domain: a.test\n    module: mod-test\n";
/** Its start goes wrong while a file of the fault's name lies beside it. */
const SOURCE = `import { existsSync } from "node:fs";
export default async ({ log }) => {
  const has = (name) => existsSync(new URL(name, import.meta.url));
  const [isSlow, isDown] = [has("slow"), has("down")];
  log("starting");
  if (isSlow) await new Promise(() => {});
  if (isDown) throw new Error("its database is down");
  return { answer: ({ name }) => (name.startsWith("exits") ? process.exit() : { answer: ["@ 1 A 192.0.2.1"] }) };
};`;

async function start(files, config = "") {
  const running = await serve({ config, zones: { "a.test": APEX }, files: { "test.mjs": SOURCE, ...files } });
  return Object.assign(running, {
    mend: (fault: string) => rmSync(join(running.server.directory, fault)),
    starts: () => running.logged("mod-test, starting").length,
  });
}

test("a plugin that misses its time to start is tried again", async () => {
  const { reload, starts, clock, mend, answer, logged } = await start({ slow: "" });
  const reloaded = reload({ config: CONFIG });
  await expect.poll(starts).toBe(1);
  await clock.advance(10);
  await reloaded;
  expect([await answer("a.test A"), logged("error: plugin mod-test failed").length]).toEqual(["SERVFAIL", 1]);
  mend("slow");
  await clock.advance(10);
  await expect.poll(() => answer("a.test A"), { timeout: 8000 }).toBe("192.0.2.1");
});

test("a start that keeps failing is logged once, and the tries end when the plugin leaves the config", async () => {
  const { reload, starts, clock, logged } = await start({ down: "" }, CONFIG);
  const after = vi.spyOn(clock, "after");
  for (const wait of [10, 20]) {
    await clock.advance(wait);
    await expect.poll(() => after, { timeout: 8000 }).toHaveBeenCalledWith(2 * wait, expect.any(Function));
  }
  await reload({ config: "" });
  await clock.advance(3600);
  await reload({ config: CONFIG });
  // The second is that of the reload.
  expect([starts(), logged("error: plugin mod-test failed: its database is down").length]).toEqual([4, 2]);
});

test("a plugin whose new thread fails to start is tried again", async () => {
  const { server, clock, mend, answer } = await start({}, CONFIG);
  server.write({ files: { down: "" } });
  expect([await answer("exits.a.test A"), await answer("a.test A")]).toEqual(["SERVFAIL", "SERVFAIL"]);
  mend("down");
  await clock.advance(10);
  expect(await answer("a.test A")).toBe("192.0.2.1");
});
