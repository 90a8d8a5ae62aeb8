import { EventEmitter } from "node:events";
import { ProviderService } from "../../../gateway/authority/provider/service.ts";
import { given } from "../../../gateway/platform/context.ts";
import { POLLED, pollProviders } from "../../support/gateway.ts";
import { buildParts } from "../../support/parts.ts";
import "../../support/portable-udp.ts";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { Zone } from "../../../engine/image/zone.ts";
import { PluginProvider } from "../../../gateway/authority/provider/plugin.ts";
import { Background } from "../../../gateway/platform/threads/background.ts";
import { zoneText } from "../update/updating.ts";
import { serve } from "./serving.ts";

const FOLDER = `provider:\n  - id: files\n    type: directory\n    path: zones\n${POLLED}`;
const LIST = "providers/providers.sqlite";
const www = (serial: number) => zoneText(serial, `www A 192.0.2.${serial}`);

async function withDamagedList() {
  const files = { "zones/a.test": www(1), [LIST]: "not a database ".repeat(100) };
  const running = await serve({ config: "", files });
  await running.reload({ config: FOLDER });
  expect(await running.answer("www.a.test A")).toBe("REFUSED");
  return Object.assign(running, { mend: () => rmSync(join(running.server.directory, LIST)) });
}

test("a provider that could not be opened is tried again at each poll", async () => {
  const { mend, clock, answer } = await withDamagedList();
  mend();
  await expect.poll(() => clock.advance(10).then(() => answer("www.a.test A")), { timeout: 3000 }).toBe("192.0.2.1");
});

test("a fault while a provider is taken out does not fail later reloads", async () => {
  const { mend, reload, answer } = await withDamagedList();
  await reload({ config: "" });
  mend();
  await reload({ config: FOLDER });
  expect(await answer("www.a.test A")).toBe("192.0.2.1");
});

test("what a poll found is not lost when declaring it fails", async () => {
  const setup = { config: FOLDER, files: { "zones/a.test": www(1) } };
  const { zones, server, logged, clock, config } = await buildParts(setup, (context) => ({
    providers: new ProviderService(given(context, { secondaries: new EventEmitter(), sourceOf: () => context.files })),
  }));
  vi.spyOn(zones, "amend").mockResolvedValueOnce().mockRejectedValueOnce(new Error("no luck"));
  server.write({ files: { "zones/b.test": www(2) } });
  rmSync(join(server.directory, "zones/a.test"));
  for (let i = 0; i < 3; i++) await pollProviders({ clock, config });
  expect(logged.filter((line) => line.includes("no luck"))).toHaveLength(1);
  expect(Array.from(zones, ({ name, contents }) => [name, contents.serial])).toEqual([["b.test.", 2]]);
});

test.each([
  ["a small zone", "$GENERATE 1-20 host$ A 192.0.2.1", 0],
  ["a long text", `; ${"long ".repeat(60_000)}`, 1],
  ["a short text that generates many records", "$generate 1-20000 host$ A 192.0.2.1", 1],
])("of a plugin's zones, %s takes a thread only if it needs one", async (_, more, jobs) => {
  const background = new Background(1);
  onTestFinished(() => background.stop());
  const run = vi.spyOn(background, "run");
  const provider = new PluginProvider(async () => [{ name: "a.test", text: zoneText(7, more) }], background);
  const [{ reading }] = (await provider.poll(true)).changed;
  expect([Zone.fromShared(reading.contents).serial, run.mock.calls.length]).toEqual([7, jobs]);
});
