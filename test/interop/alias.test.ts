import { expect, test } from "vitest";
import { addressIn, forwardTo, OWN, resolvers } from "../resolver/upstreams.ts";
import { ask } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { freePort } from "../support/ports.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend } from "../support/sheetbend.ts";
import { startWorkerd } from "../support/workerd.ts";
import { APEX } from "../support/zones.ts";
import { startKnot } from "./peers/knot.ts";
import { kdig } from "./peers/tools.ts";

const cdnZone = (serial, address) => ({
  "cdn.test": `${APEX.replace(" 1 ", ` ${serial} `)}ns 60 A 192.0.2.53\nwww 60 CNAME pop\npop 60 A ${address}\n`,
});
const zones = { "example.org": `${APEX}@ 300 ALIAS www.cdn.test.\nns 300 A 192.0.2.53\n` };
const edge = await startWorkerd();

test("publish leaves a zone with an ALIAS to the gateway, and says so", async () => {
  const directory = scratchDirectory({
    "example.org.zone": zones["example.org"],
    "knot.conf": `${edge.config}zone:\n  - domain: example.org\n    storage: .\n`,
  });
  const { code, stderr } = await runSheetbend(["publish", "-c", "knot.conf"], { cwd: directory, env: edge.env });
  expect(stderr).toMatch(/example\.org\. is left as it is, since .*ALIAS/);
  expect([code, (await ask(edge.dohUrl, "example.org A")).rcode]).toEqual([0, "SERVFAIL"]);
});

test("an apex follows its target, signed, to a Knot secondary and to the edge", async () => {
  const cdn = await startKnot({ zones: cdnZone(1, "192.0.2.1") });
  await cdn.waitForZone("cdn.test");
  const [port, secondaryPort] = [await freePort(), await freePort()];
  const peers = (other) =>
    `remote:\n  - id: peer\n    address: 127.0.0.1@${other}\nacl:\n  - id: peer\n    address: 127.0.0.1\n    action: [transfer, notify]\n`;
  const secondary = await startKnot({
    port: secondaryPort,
    config: `${peers(port)}zone:\n  - domain: example.org\n    master: peer\n    acl: peer\n`,
  });
  const template = "template:\n  - id: default\n    dnssec-signing: on\n    notify: peer\n    acl: peer\n";
  Object.assign(process.env, edge.env);
  const { server, clock } = await startInProcess({
    port,
    zones,
    config: edge.config + peers(secondaryPort) + resolvers({ own: OWN, cdn: forwardTo(cdn) }) + template,
  });
  const everywhere = async () => {
    await clock.advance(1);
    return Promise.all([server, secondary, edge.dohUrl].map((server) => ask(server, "example.org A").then(addressIn)));
  };
  await expect.poll(everywhere).toEqual(Array(3).fill("192.0.2.1"));
  await cdn.reload({ zones: cdnZone(2, "192.0.2.2") });
  await cdn.waitForZone("cdn.test", 2);
  await clock.advance(60);
  await expect.poll(everywhere).toEqual(Array(3).fill("192.0.2.2"));

  const cwd = scratchDirectory({ zone: await kdig(server, "example.org", "AXFR", "+noall", "+answer") });
  expect(await outputOf(["ldns-verify-zone", "zone"], { cwd })).toContain("Zone is verified and complete");
});
