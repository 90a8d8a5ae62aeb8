import { linkSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startInProcess } from "../../support/gateway.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { APEX } from "../../support/zones.ts";

test.each([
  ["its name", "a.test.zone"],
  ["a symbolic link", "soft.zone"],
  ["a hard link", "hard.zone"],
  ["$INCLUDE", "including.zone"],
])("a file that another zone has by %s is not written, and the journal has the change", async (_, file) => {
  const files = { "including.zone": "$INCLUDE a.test.zone\n" };
  const { gateway, server, log, start } = await startInProcess({ zones: { "a.test": APEX }, files });
  const path = join(server.directory, "a.test.zone");
  symlinkSync(path, join(server.directory, "soft.zone"));
  linkSync(path, join(server.directory, "hard.zone"));
  server.write({
    config: `zone:\n  - domain: a.test\n    dnssec-signing: on\n  - domain: b.test\n    file: ${file}\n`,
  });
  await gateway.reload();
  await expect.poll(() => log.join("\n")).toMatch(/a\.test\.zone is also the file of b\.test\.|zone file written/);
  const { answer } = await server.ask("a.test SOA");
  await runSheetbend(["-c", server.configPath, "-f", "zone-purge", "a.test", "+zonefile"]);
  await gateway.stop();
  expect(readFileSync(path, "utf8")).toBe(APEX);
  await start();
  expect((await server.ask("a.test SOA")).answer).toEqual(answer);
  expect((await server.ask("b.test SOA")).rcode).toBe("NOERROR");
});
