import { afterEach, expect, test, vi } from "vitest";
import { ResolverService } from "../../gateway/resolver/service.ts";
import { zoneText } from "../authority/update/updating.ts";
import { serialAt } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { freePort } from "../support/ports.ts";

const zones = { "example.org": zoneText() };

afterEach(() => void vi.restoreAllMocks());

test("a stop in the middle of a reload leaves no port open", async () => {
  const { gateway, server, log } = await startInProcess({ zones });
  const port = await freePort();
  server.write({ config: `server:\n  listen: 127.0.0.1@${port}\n` });
  // The reload is held just before the listeners, until the stop has had every chance to pass it.
  vi.spyOn(ResolverService.prototype, "reconfigure").mockImplementation(async () => {
    void gateway.stop();
    await expect.poll(() => log).toContain("info: stopping");
    await serialAt(server, "example.org");
  });
  await gateway.reload();
  await gateway.stopped;
  expect(await serialAt({ port }, "example.org")).toBeUndefined();
  expect(log).not.toContain("info: configuration reloaded");
});

test("a reload that fails part-way says so, and the next one finishes it", async () => {
  const { gateway, server, log } = await startInProcess({ zones });
  server.write({ zones: { "example.org": zoneText(2) } });
  vi.spyOn(ResolverService.prototype, "reconfigure").mockRejectedValueOnce(new Error("out of descriptors"));
  await expect(gateway.reload()).rejects.toThrow("out of descriptors");
  expect(log).toContain("error: the new config is only partly in use: out of descriptors");
  await gateway.reload();
  expect(await serialAt(server, "example.org")).toBe(2);
});
