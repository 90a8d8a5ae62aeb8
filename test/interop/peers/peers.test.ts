import dnsPacket from "dns-packet";
import { expect, test } from "vitest";
import { startBind } from "./bind.ts";
import { startKnot } from "./knot.ts";
import { startNsd } from "./nsd.ts";
import { dig, signWithKnot } from "./tools.ts";
import { startUnbound } from "./unbound.ts";

const zone = (serial) => `$TTL 300\n@ SOA ns admin ${serial} 3600 600 86400 60\n@ NS ns\nns A 127.0.0.1\n`;

test.each([
  ["Knot", startKnot],
  ["BIND", startBind],
  ["NSD", startNsd],
])("%s starts, reloads and starts again", async (_, start) => {
  const peer = await start({ zones: { "example.org": zone(1) } });
  expect((await peer.ask("ns.example.org A")).answer).toEqual(["ns.example.org. 300 A 127.0.0.1"]);
  await peer.reload({ zones: { "example.org": zone(2) } });
  await peer.waitForZone("example.org", 2);
  await peer.stop();
  await peer.start();
  expect((await peer.ask("no.example.org A", { tcp: true })).rcode).toBe("NXDOMAIN");
});

test("Unbound validates a signed zone, whose records the test client prints as dig does", async () => {
  const knot = await startKnot({
    zones: { "example.org": await signWithKnot("example.org", zone(1), { nsec3: "on" }) },
  });
  const trustAnchors = (await knot.ask("example.org DNSKEY")).answer;
  const unbound = await startUnbound({ stubs: { "example.org": knot }, trustAnchors });
  const resolved = await unbound.ask("no.example.org A", { dnssec: true, flags: dnsPacket.RECURSION_DESIRED });
  expect(resolved).toMatchObject({ rcode: "NXDOMAIN", flags: ["RD", "RA", "AD"] });

  const printed = await dig(knot, "no.example.org", "+dnssec", "+noall", "+authority", "+noclass", "+nosplit");
  const { authority } = await knot.ask("no.example.org A", { dnssec: true });
  expect(authority.join(" ").toLowerCase()).toBe(printed.trim().replace(/\s+/g, " ").toLowerCase());
});
