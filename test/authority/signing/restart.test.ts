import "../../support/portable-udp.ts";
import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import { expect, onTestFinished, test, vi } from "vitest";
import { servedLines } from "../../support/operator.ts";
import { signingConfig, startSigning } from "./signed-gateway.ts";

function watchVerifying() {
  const verify = vi.spyOn(crypto, "verify");
  syncBuiltinESMExports();
  onTestFinished(() => {
    verify.mockRestore();
    syncBuiltinESMExports();
  });
  return verify;
}

test("a restart takes the journal's signatures as they are", async () => {
  const signing = await startSigning();
  await signing.add("new 60 TXT x");
  const before = await servedLines(signing.gateway);
  const verify = watchVerifying();
  await signing.restart();
  expect(verify).not.toHaveBeenCalled();
  expect([await servedLines(signing.gateway), await signing.faults()]).toEqual([before, []]);
  // By `faults`, which shows that the watch works.
  expect(verify).toHaveBeenCalled();
});

test("a signature that went stale while signing was off is replaced after a restart", async () => {
  const signing = await startSigning();
  await signing.reconfigure({ zone: { "dnssec-signing": "off" } });
  await signing.add("www 3600 A 192.0.2.81");
  expect(await signing.faults()).not.toEqual([]);
  signing.server.write({ config: signingConfig({}) });
  await signing.restart();
  expect([(await signing.lines("A")).length, await signing.faults()]).toEqual([3, []]);
});
