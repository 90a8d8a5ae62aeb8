import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { ask } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { startWorkerd } from "../../support/workerd.ts";
import { APEX } from "../../support/zones.ts";

test("signals, the report channel and the zone's version are the same at the edge, where no agent goes", async () => {
  const edge = await startWorkerd();
  const { server, clock } = await startInProcess({
    files: { token: "test-publish-token" },
    zones: { "a.test": `${APEX}@ 0 CDS 1 13 2 ${"ab".repeat(32)}\n`, "_signal.ns.test": APEX, "agent.test": APEX },
    config: `${edge.config}    token-file: token
mod-dnserr:\n  - id: tell\n    report-channel: agent.test\n  - id: agent\n    agent: on
zone:\n  - domain: a.test\n  - domain: agent.test\n    module: mod-dnserr/agent
  - domain: _signal.ns.test\n    module: [mod-authsignal, mod-dnserr/tell]\n`,
  });
  const atEdge = edge.dohUrl;
  const outcome = async (place, name) => {
    const { rcode, answer, edns } = await ask(place, `${name}._signal.ns.test CDS`, {
      edns: { options: [{ code: 19, data: Buffer.alloc(0) }] },
    });
    return `${rcode} ${answer.length} ${edns.options.map(({ code }) => code)}`;
  };
  await expect
    .poll(() => clock.advance(5).then(() => outcome(atEdge, "_dsboot.a.test")), { timeout: 20_000 })
    .toBe("NOERROR 1 18,19");
  for (const place of [server, atEdge]) {
    const outcomes = ["_dsboot.a.test", "a.test", "_dsboot.b.test", "_dsboot.www.a.test"].map((name) =>
      outcome(place, name),
    );
    expect(await Promise.all(outcomes)).toEqual([
      "NOERROR 1 18,19",
      "NOERROR 0 18,19",
      "NXDOMAIN 0 18,19",
      "NXDOMAIN 0 18,19",
    ]);
  }
  expect((await ask(atEdge, "agent.test SOA")).rcode).toBe("REFUSED");
});
