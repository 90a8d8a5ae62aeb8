import { expect, test } from "vitest";
import { installedGateway } from "../support/installed-copy.ts";
import { NameServer } from "../support/name-server.ts";

test("the bundle finds the modules of its threads, to compile, sign, store and serve a large zone", async () => {
  const texts = Array.from({ length: 1200 }, (_, i) => `host${i} TXT ${`${"x".repeat(250)} `.repeat(4)}\n`);
  const server = await NameServer.prepare(await installedGateway(), {
    config: "zone:\n  - domain: example.org\n    dnssec-signing: on\n    zonefile-sync: -1\n",
    zones: {
      "example.org": `$TTL 300\n@ SOA ns admin 1 3600 600 86400 60\n@ NS ns\nns A 192.0.2.1\n${texts.join("")}`,
    },
  });
  const answer = async () => (await server.ask("ns.example.org A", { dnssec: true })).answer;

  await server.start();
  const signed = await answer();
  expect(signed).toEqual(["ns.example.org. 300 A 192.0.2.1", expect.stringContaining(" RRSIG ")]);
  await server.stop();
  await server.start();
  expect(await answer()).toEqual(signed);
  expect(server.log).not.toMatch(/warning|error|node:dgram/i);
});
