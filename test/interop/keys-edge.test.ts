import { expect, test } from "vitest";
import { signedConfig, ZONE } from "../authority/dnssec/keys/support.ts";
import { ask } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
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
  });
  const config = `${peerAt(server.port, "notify")}zone:\n  - domain: example.org\n    master: peer\n    acl: peer\n`;
  const secondary = await startKnot({ port, config });
  await secondary.waitForZone("example.org");
  await gateway.edge.settled();

  const [zone] = gateway.zones;
  await gateway.keys.rollover(zone, "zsk");
  expect(gateway.keys.timeline(zone).next).toEqual({ event: "new ZSK active", at: undefined });
  await clock.advance(1);
  await gateway.edge.settled();
  expect(gateway.keys.timeline(zone).next.at).toBe(clock.now() + 3600 + 30 + 3600);
  for (const server of [secondary, edge.dohUrl]) {
    await expect.poll(async () => (await ask(server, "example.org DNSKEY")).answer).toHaveLength(3);
  }
});
