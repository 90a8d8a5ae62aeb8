import * as fc from "fast-check";
import { expect, test } from "vitest";
import { command } from "../admin/control/controlling.ts";
import { serveZone } from "../authority/store/serving.ts";
import { zoneText } from "../authority/update/updating.ts";
import { ask, serialAt } from "../support/dns-client.ts";
import { servedZone } from "../support/operator.ts";
import { startWorkerd } from "../support/workerd.ts";
import { linesOf, zoneOf } from "../support/zones.ts";

const NAMES = ["@", "a", "b.a", "c.b.a", "*.a", "Host150", "x.host150", "z"];
const DATA = [
  "A 192.0.2.1",
  "A 192.0.2.2",
  "TXT x",
  `TXT ${"y".repeat(250)}`,
  "CNAME ns",
  "NS ns",
  "NS Other",
  "MX 1 ns",
  "DNAME example.net.",
];
/** Enough for several pages. */
const HOSTS = Array.from({ length: 300 }, (_, i) => `host${i} TXT ${"x".repeat(200)}`).join("\n");

const change = fc
  .tuple(fc.nat(7), fc.constantFrom(...NAMES), fc.constantFrom(60, 300), fc.constantFrom(...DATA))
  .map(([kind, name, ttl, data]) => {
    const others = [
      `delete ${name}`,
      `delete ${name} ${data.split(" ")[0]}`,
      `delete ${name} ${data}`,
      `absent ${name}`,
    ];
    return others[kind] ?? `add ${name} ${ttl} ${data}`;
  });
const updates = fc.array(fc.array(change, { minLength: 1, maxLength: 4 }), { minLength: 1, maxLength: 12 });

test("any run of updates gives one zone: served, replayed, in the file, by IXFR and at the edge", async () => {
  const edge = await startWorkerd();
  const primary = await serveZone(
    { "zonefile-sync": -1 },
    {
      text: zoneText(2 ** 32 - 20, HOSTS),
      sections: `${edge.config}    token-file: token\n`,
      files: { token: edge.token },
    },
  );
  const sections = `remote:\n  - id: primary\n    address: 127.0.0.1@${primary.server.port}\n`;
  const secondary = await serveZone({ master: "primary" }, { sections, text: null });
  await expect.poll(secondary.serial).toBe(await primary.serial());
  secondary.log.length = 0;

  // Each run goes on from the zone that the last has left, so a failure is not shrunk.
  for (const run of await fc.sample(updates, { seed: 2136, numRuns: 12 })) {
    for (const lines of run) expect(await primary.update(...lines)).toMatch(/^(NOERROR|YXDOMAIN|REFUSED)$/);
    const expected = linesOf(await servedZone(primary.gateway));
    await primary.restart();
    expect(linesOf(await servedZone(primary.gateway))).toEqual(expected);

    await command(secondary.gateway, "zone-refresh example.org");
    await secondary.restart();
    expect(linesOf(await servedZone(secondary.gateway))).toEqual(expected);
    expect(linesOf(zoneOf(secondary.fileText()))).toEqual(expected);

    await expect
      .poll(() => primary.clock.advance(1).then(() => serialAt(edge.dohUrl, "example.org")))
      .toBe(await primary.serial());
    for (const name of NAMES) {
      for (const type of ["A", "TXT", "NS", "MX"]) {
        const question = `${`${name}.example.org`.replace("@.", "")} ${type}`;
        const [atEdge, atPort] = await Promise.all([
          ask(edge.dohUrl, question),
          primary.server.ask(question, { tcp: true }),
        ]);
        expect(atEdge.bytes.subarray(2), question).toEqual(atPort.bytes.subarray(2));
      }
    }
  }
  expect(await primary.serial()).toBeLessThan(1000);
  expect(secondary.logged()).toContain("IXFR");
  expect(primary.log.filter((line) => /AXFR|whole zone/.test(line))).toHaveLength(1);
});
