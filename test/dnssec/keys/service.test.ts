import { expect, test } from "vitest";
import { startInProcess } from "../../support/gateway.ts";

test("a zone is signed with the same keys after a restart", async () => {
  const { gateway, server, start } = await startInProcess({
    config: "zone:\n  - domain: example.org\n    dnssec-signing: on",
    zones: { "example.org": "@ 300 SOA ns admin 1 1h 1h 1w 300\n@ 300 NS ns\nns 300 A 192.0.2.1\n" },
  });
  const first = await server.ask("example.org DNSKEY");
  expect(first.answer).toHaveLength(2);
  await gateway.stop();
  await start();
  expect((await server.ask("example.org DNSKEY")).answer).toEqual(first.answer);
});
