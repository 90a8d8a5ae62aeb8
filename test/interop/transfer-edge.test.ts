import { expect, test } from "vitest";
import { remoteConfig, zoneText } from "../authority/secondary/peers.ts";
import { ask, serialAt } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { startWorkerd } from "../support/workerd.ts";
import { startKnot } from "./peers/knot.ts";

/** Workerd's clock cannot be moved, so `brief.test` really expires: 5 s after its last refresh. */
const zones = { "lasting.test": zoneText(1), "brief.test": "@ 300 SOA ns hostmaster 1 2 1 5 300\n@ 300 NS ns.test.\n" };
const configWith = (peer, role) => `server:\n    automatic-acl: on\n${remoteConfig("peer", peer)}
template:\n  - id: default\n    ${role}: peer\nzone:\n  - domain: lasting.test\n  - domain: brief.test\n`;

test("a secondary puts Knot's zones on the edge, where they expire after the gateway has died", async () => {
  const [edge, port] = [await startWorkerd(), await freePort()];
  const knot = await startKnot({ config: configWith({ port }, "notify"), zones });
  for (const zone of Object.keys(zones)) await knot.waitForZone(zone);
  const ours = await startSheetbend({ config: edge.config + configWith(knot, "master"), env: edge.env, port });
  await expect.poll(() => serialAt(edge.dohUrl, "lasting.test")).toBe(1);

  await knot.reload({ zones: { ...zones, "lasting.test": zoneText(2, "www 300 A 192.0.2.2") } });
  await expect.poll(() => serialAt(edge.dohUrl, "lasting.test")).toBe(2);
  await expect.poll(() => serialAt(edge.dohUrl, "brief.test")).toBe(1);

  ours.signal("SIGKILL");
  await expect.poll(async () => (await ask(edge.dohUrl, "brief.test SOA")).rcode).toBe("SERVFAIL");
  expect((await ask(edge.dohUrl, "www.lasting.test A")).answer).toEqual(["www.lasting.test. 300 A 192.0.2.2"]);
});
