import { buildParts } from "../support/parts.ts";
import "../support/portable-udp.ts";
import { existsSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { Listeners } from "../../gateway/server/listen/listeners.ts";
import { serve } from "../authority/provider/serving.ts";
import { zoneText } from "../authority/update/updating.ts";

test("control is open before any query is read", async () => {
  const { gateway, restart } = await serve({ zones: { "example.org": zoneText() } });
  const { start } = Listeners.prototype;
  let wasOpen = false;
  const spy = vi.spyOn(Listeners.prototype, "start").mockImplementation(function () {
    wasOpen = existsSync(gateway.config.control.listen[0]);
    return start.call(this);
  });
  onTestFinished(() => spy.mockRestore());
  await restart();
  expect(wasOpen).toBe(true);
});

test("sockets are read between the zones of a reload that take long to compile", async () => {
  const zonesAt = (serial) =>
    Object.fromEntries(Array.from({ length: 20 }, (_, i) => [`z${i}.test`, zoneText(serial)]));
  const { files, reload } = await buildParts({ zones: zonesAt(1) });
  const compile = files.compile.bind(files);
  let [inThisTurn, most] = [0, 0];
  files.compile = (zone) => {
    most = Math.max(most, ++inThisTurn);
    setImmediate(() => (inThisTurn = 0));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    return compile(zone);
  };
  await reload({ zones: zonesAt(2) });
  expect(most).toBe(1);
});
