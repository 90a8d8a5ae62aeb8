import { expect, test } from "vitest";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend } from "../support/sheetbend.ts";

const SOA = "@ 60 SOA ns john\\.doe 1 2 3 4 5\n@ 60 NS ns.example.net.\n";
const cwd = scratchDirectory({
  "a.test.zone": `${SOA}$INCLUDE more.txt\n`,
  "more.txt": "\\200 TXT é\n",
  broken: `${SOA}x 60 A 1.2.3\n$INCLUDE broken.more\n`,
  "broken.more": "d DNAME x.\n\na.d A 192.0.2.1\n",
  empty: "",
});
const check = (...args) => runSheetbend(["check", ...args], { cwd });

test("--print writes the records, and the origin comes from the file's name", async () => {
  const { code, stdout } = await check("a.test.zone", "--print");
  const records = [
    "a.test. 60 IN SOA ns.a.test. john\\.doe.a.test. 1 2 3 4 5",
    "a.test. 60 IN NS ns.example.net.",
    '\\200.a.test. 60 IN TXT "\\195\\169"',
  ];
  expect([code, stdout]).toEqual([0, `${records.join("\n")}\n`]);
});

test("faults of syntax and of meaning come together, each with its file and line", async () => {
  const { code, stderr } = await check("broken", "--origin", "a.test");
  expect(code).toBe(1);
  expect(stderr).toMatch(/^broken:3: .*1\.2\.3/);
  expect(stderr).toContain("broken.more:1: d.a.test. has a DNAME, which hides a.d.a.test.; remove");
});

test.each([
  ["empty", "there is no SOA record at the apex"],
  ["absent", "cannot read absent: there is no such file"],
])("the file %s is refused", async (file, cause) => {
  expect(await check(file)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
});
