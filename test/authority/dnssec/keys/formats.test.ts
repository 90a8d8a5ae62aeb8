import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { parseName } from "../../../../engine/name.ts";
import { InputError } from "../../../../engine/problem.ts";
import { KnotKeys } from "../../../../gateway/authority/dnssec/keys/knot/kasp.ts";
import { runKeys } from "../../../../gateway/cli/keys/run.ts";
import { scratchDirectory } from "../../../support/scratch.ts";

function copyOf(fixture) {
  const dir = scratchDirectory();
  cpSync(join(import.meta.dirname, "../../../fixtures", fixture), dir, { recursive: true });
  return { dir, keys: (verb, options = {}) => runKeys(["example.org", verb], { dir, ...options }, 1_800_000_000) };
}

test("format 1 of the key database opens, and a newer one is refused", async () => {
  const { dir, keys } = copyOf("keys-format-1");
  expect((await keys("ds"))[0]).toBe(
    "example.org. DS 21894 13 2 4482041D750D77A3F97BDF899F1399661087CB473834B382CCCFF101433B0CC6",
  );
  expect((await keys("list"))[0]).toMatch(
    /CSK ECDSAP256SHA256 active created=1700000000 publish=1700000001 active=1700000002/,
  );
  expect((await keys("nsec3-salt"))[0]).toMatch(/^0123456789abcdef$/i);
  const database = new DatabaseSync(join(dir, "sheetbend-keys.sqlite"));
  database.exec("PRAGMA user_version = 2");
  database.close();
  await expect(keys("list")).rejects.toThrow("has format 2");
});

test("a database that keymgr 3.2 wrote reads as keymgr lists it", async () => {
  const { dir, keys } = copyOf("knot-keys");
  const listed = JSON.parse(readFileSync(join(dir, "list.json"), "utf8"));
  expect(JSON.parse((await keys("list", { json: true }))[0])).toMatchObject(listed);
  const knot = new KnotKeys([dir]);
  expect(
    knot
      .zones()
      .map((zone) => knot.read(parseName(zone)).keys.length)
      .sort(),
  ).toEqual([...Array(24).fill(1), 2]);
});

test("damage to Knot's database is reported as such", () => {
  const { dir } = copyOf("knot-keys");
  const path = join(dir, "data.mdb");
  const good = readFileSync(path);
  const failureOf = (bytes) => {
    writeFileSync(path, bytes);
    try {
      new KnotKeys([dir]).zones();
      new KnotKeys([dir]).read(parseName("example.org"));
    } catch (error) {
      return error;
    }
  };
  for (const length of [0, 100, 8192]) expect(failureOf(good.subarray(0, length))).toBeInstanceOf(InputError);
  const failures = [];
  for (let at = 0; at < good.length; at += 512)
    failures.push(failureOf(Buffer.from(good).fill(0xfe, at + 14, at + 300)));
  expect(failures.filter(Boolean).length).toBeGreaterThan(5);
  expect(failures.filter((failure) => failure && !(failure instanceof InputError))).toEqual([]);
});
