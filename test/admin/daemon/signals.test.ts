import { expect, test } from "vitest";
import { Log } from "../../../gateway/platform/log/log.ts";
import { FakeClock } from "../../support/clock.ts";
import { startInProcess } from "../../support/gateway.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { APEX } from "../../support/zones.ts";

test("SIGUSR1 reloads the zones but not the config, and opens no debugger", async () => {
  const server = await startSheetbend({ zones: { "a.test": APEX }, env: { NODE_OPTIONS: "--inspect-port=0" } });
  server.write({ zones: { "a.test": APEX.replace(" 1 ", " 2 "), "b.test": APEX } });
  server.signal("SIGUSR1");
  await server.waitForLog(/serial 2|Debugger/);
  expect(server.log).not.toContain("Debugger");
  expect((await server.ask("b.test SOA")).rcode).toBe("REFUSED");
});

test("a flood of one kind of line silences no other", async () => {
  const [clock, lines] = [new FakeClock(), []];
  const log = new Log(clock, ({ text }) => lines.push(text));
  for (let i = 0; i < 110; i++) log.throttled("notice", { op: "NOTIFY", zone: `z${i}.` }, "refused: no ACL");
  log.throttled("error", { op: "UPDATE" }, "not applied: the disk is full");
  log.throttled("notice", { op: "AXFR" }, "refused: no ACL");
  await clock.advance(10);
  expect(lines.slice(100)).toEqual([
    "UPDATE, not applied: the disk is full",
    "AXFR, refused: no ACL",
    "10 more lines about bad requests were not logged",
  ]);
});

test("a restart is asked for as long as the config differs from the one in force, and no longer", async () => {
  const workers = (count) => ({ config: `server:\n    background-workers: ${count}\n` });
  const { gateway, server, log } = await startInProcess(workers(1));
  const warnings = [];
  for (const count of [2, 2, 1]) {
    server.write(workers(count));
    await gateway.reload();
    warnings.push(log.splice(0).filter((line) => line.includes("restart the server")).length);
  }
  expect(warnings).toEqual([1, 1, 0]);
});
