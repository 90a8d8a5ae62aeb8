import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startInProcess } from "../support/gateway.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend } from "../support/sheetbend.ts";
import { zoneText } from "../update/updating.ts";

const directory = scratchDirectory({
  "good.conf": "server:\n  tcp-workers: 4\n",
  "bad.conf": "server:\n  lisen: ::1\n  udp-workers: 0\n",
});
const confCheck = (name) => runSheetbend(["conf-check", "-c", join(directory, name)]);

test("a config with only notices passes", async () => {
  const { code, stdout, stderr } = await confCheck("good.conf");
  expect({ code, stdout }).toEqual({ code: 0, stdout: "Configuration is valid\n" });
  expect(stderr).toContain("good.conf:2: notice: server.tcp-workers has no effect here");
});

test("errors are listed, one a line, and fail the command", async () => {
  const { code, stdout, stderr } = await confCheck("bad.conf");
  expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
  expect(stderr.trim().split("\n")).toEqual([
    `${join(directory, "bad.conf")}:2: unknown option "lisen" in server; did you mean "listen"?`,
    `${join(directory, "bad.conf")}:3: server.udp-workers: "0" is out of range; write at least 1`,
  ]);
});

test("a reload refuses a config file that has become empty, and the zones stay", async () => {
  const { gateway, server } = await startInProcess({ zones: { "example.org": zoneText() } });
  writeFileSync(server.configPath, "");
  await expect(gateway.reload()).rejects.toThrow("is empty; restore it");
  expect((await server.ask("example.org SOA")).rcode).toBe("NOERROR");
});
