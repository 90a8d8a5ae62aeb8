import { join } from "node:path";
import { expect, test } from "vitest";
import { forwardTo, OWN, RD, resolvers } from "../resolver/upstreams.ts";
import { startInProcess } from "../support/gateway.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { APEX } from "../support/zones.ts";
import { startKnot } from "./peers/knot.ts";
import { signWithKnot } from "./peers/tools.ts";
import { startUnbound } from "./peers/unbound.ts";

// Knot has "test" and "far.test", Unbound resolves them for the gateway, and the gateway signs "ours.test".
const upstreamPort = await freePort();
const { server } = await startInProcess({
  zones: { "ours.test": `${APEX}ns 300 A 127.0.0.1\nwww 300 A 192.0.2.9\n*.out 300 CNAME www.far.test.\n` },
  config: `zone:\n  - domain: ours.test\n    dnssec-signing: on\n${resolvers({ own: OWN, far: forwardTo({ port: upstreamPort }) })}`,
});

async function delegation(zone, records) {
  const keys = join(scratchDirectory({ keys: records }), "keys");
  return `${zone}. 300 NS ns.test.\n${await outputOf(["dnssec-dsfromkey", "-2", "-f", keys, zone])}`;
}

const far = await signWithKnot(
  "far.test",
  `${APEX}ns 300 A 127.0.0.1\nwww 300 A 192.0.2.1\n*.in 300 CNAME www.ours.test.\n`,
);
const ourKeys = (await server.ask("ours.test DNSKEY", { tcp: true })).answer.join("\n");
const children = (await delegation("far.test", far)) + (await delegation("ours.test", `${ourKeys}\n`));
const parent = await signWithKnot("test", `${APEX}ns 300 A 127.0.0.1\n${children}`);
const knot = await startKnot({ zones: { test: parent, "far.test": far } });
for (const zone of ["test", "far.test"]) await knot.waitForZone(zone);
await startUnbound({ port: upstreamPort, stubs: { test: knot, "far.test": knot, "ours.test": server } });
const anchor = (await knot.ask("test DNSKEY", { tcp: true })).answer.find((key) => key.includes(" DNSKEY 257 "));

const NAMES = ["www.ours.test", "none.ours.test", "www.far.test", "none.far.test", "a.out.ours.test", "a.in.far.test"];

test.each(NAMES)("delv validates %s through the gateway", async (name) => {
  const [flags, protocol, algorithm, key] = anchor.split(" ").slice(3);
  const anchors = `trust-anchors { test. static-key ${flags} ${protocol} ${algorithm} "${key}"; };`;
  const file = join(scratchDirectory({ anchors }), "anchors");
  const { stdout, stderr } = await run(["delv", "@127.0.0.1", "-p", `${server.port}`, "-a", file, "+root=test", name]);
  expect(stdout, stderr).toMatch(/; (negative response, )?fully validated/);
  expect(stdout).not.toContain("unsigned");
});

test("Unbound validates them all through the gateway", async () => {
  const config = `forward-zone:\n  name: "test."\n  forward-addr: 127.0.0.1@${server.port}`;
  const validator = await startUnbound({ trustAnchors: [anchor], config });
  for (const name of NAMES) {
    const { rcode, flags } = await validator.ask(name, { ...RD, dnssec: true });
    expect([name, rcode, flags.includes("AD")], validator.log).toEqual([
      name,
      name.startsWith("none") ? "NXDOMAIN" : "NOERROR",
      true,
    ]);
  }
});
