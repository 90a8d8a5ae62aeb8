import { expect, test } from "vitest";
import { command } from "../admin/control/controlling.ts";
import { signedConfig, ZONE } from "../authority/dnssec/keys/support.ts";
import { ask } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { untilPublished, zoneReport } from "../support/operator.ts";
import { freePort } from "../support/ports.ts";
import { startWorkerd } from "../support/workerd.ts";
import { startKnot } from "./peers/knot.ts";

test("a new key reaches a secondary and the edge, and only then does its wait begin", async () => {
  const [edge, port] = [await startWorkerd(), await freePort()];
  Object.assign(process.env, edge.env);
  const peerAt = (peerPort, action) =>
    `remote:\n  - id: peer\n    address: 127.0.0.1@${peerPort}\nacl:\n  - id: peer\n    address: 127.0.0.1\n    action: ${action}\n`;
  const { gateway, server, clock } = await startInProcess({
    config: `${signedConfig({}, edge.config + peerAt(port, "transfer"))}    notify: peer\n    acl: peer\n`,
    zones: { "example.org": ZONE },
    api: true,
  });
  const config = `${peerAt(server.port, "notify")}zone:\n  - domain: example.org\n    master: peer\n    acl: peer\n`;
  const secondary = await startKnot({ port, config });
  await secondary.waitForZone("example.org");
  await untilPublished(gateway);

  await command(gateway, "zone-key-rollover example.org zsk");
  expect((await zoneReport(gateway)).nextKeyEvent).toEqual({ event: "new ZSK active", at: undefined });
  await clock.advance(1);
  await untilPublished(gateway);
  expect((await zoneReport(gateway)).nextKeyEvent.at).toBe(clock.now() + 3600 + 30 + 3600);
  for (const server of [secondary, edge.dohUrl]) {
    await expect.poll(async () => (await ask(server, "example.org DNSKEY")).answer).toHaveLength(3);
  }
});
