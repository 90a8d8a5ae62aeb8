import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Worker } from "node:worker_threads";
import { expect, test } from "vitest";
import { DamagedData, StateDatabase } from "../../gateway/platform/state/database.ts";
import { LOG_BYTES } from "../../gateway/platform/state/write-ahead-log.ts";
import { scratchDirectory } from "../support/scratch.ts";

const SCHEMA = { title: "the state", migrations: ["CREATE TABLE marks (mark)"] };

const BRIEF_WRITER = `
  const { parentPort, workerData } = require("node:worker_threads");
  const connection = new (require("node:sqlite").DatabaseSync)(workerData);
  connection.exec("PRAGMA user_version = 0; BEGIN IMMEDIATE");
  parentPort.postMessage("locked");
  setTimeout(() => connection.close(), 200);`;

test("the first write waits for another program that is setting up the same file", async () => {
  const path = join(scratchDirectory(), "state.db");
  await once(new Worker(BRIEF_WRITER, { eval: true, workerData: path }), "message");
  const database = new StateDatabase(path, SCHEMA);
  expect(await run(database, "INSERT INTO marks VALUES (1)")).toBe(1);
  expect(database.get("PRAGMA journal_mode")).toEqual({ journal_mode: "wal" });
  database.close();
});

const run = (database, sql) => database.write(() => database.run(sql));

async function stored() {
  const database = new StateDatabase(join(scratchDirectory(), "state.db"), SCHEMA);
  await run(database, "INSERT INTO marks VALUES (1)");
  return database;
}

test.each([0, 1, 100])("a file that is cut to %i bytes is damaged, and is left as it is with its log", async (size) => {
  const database = await stored();
  database.close();
  truncateSync(database.path, size);
  writeFileSync(`${database.path}-wal`, "the last changes");
  expect(() => database.all("SELECT * FROM marks")).toThrow(DamagedData);
  await expect(run(database, "INSERT INTO marks VALUES (2)")).rejects.toThrow(
    /the state .*state.db is damaged: it is cut/,
  );
  expect(readFileSync(database.path).length).toBe(size);
  expect(readFileSync(`${database.path}-wal`, "utf8")).toBe("the last changes");
});

test("a first write that fails leaves no file", async () => {
  const path = join(scratchDirectory(), "state.db");
  const database = new StateDatabase(path, { title: "the state", migrations: ["CREATE nonsense"] });
  await expect(run(database, "SELECT 1")).rejects.toThrow("syntax error");
  expect(readdirSync(dirname(path))).toEqual([]);
});

test("the log of a deleted file does not get into the next one", async () => {
  const database = await stored();
  const log = readFileSync(`${database.path}-wal`);
  database.close();
  rmSync(database.path);
  writeFileSync(`${database.path}-wal`, log);
  await run(database, "INSERT INTO marks VALUES (2)");
  expect(database.all("SELECT mark FROM marks")).toEqual([{ mark: 2 }]);
  database.close();
  expect(existsSync(`${database.path}-wal`)).toBe(false);
});

test("writes keep their order, and one that fails fails alone", async () => {
  const database = new StateDatabase(join(scratchDirectory(), "new/state.db"), SCHEMA);
  const writes = ["1", "nonsense", "2"].map((mark) =>
    database.write(() => database.run(`INSERT INTO marks VALUES (${mark})`)),
  );
  expect((await Promise.allSettled(writes)).map(({ status }) => status)).toEqual([
    "fulfilled",
    "rejected",
    "fulfilled",
  ]);
  expect(database.all("SELECT mark FROM marks")).toEqual([{ mark: 1 }, { mark: 2 }]);
  expect(database.get("PRAGMA fullfsync")).toEqual({ fullfsync: 1 });
  await database.end();
});

test("nothing is written into a deleted file", async () => {
  const database = await stored();
  rmSync(dirname(database.path), { recursive: true });
  await expect(run(database, "INSERT INTO marks VALUES (2)")).rejects.toThrow("deleted or replaced while in use");
  await database.end();
});

test("a long log is moved into the database while writes go on", async () => {
  const database = await stored();
  let writes = 1;
  await expect
    .poll(
      async () => {
        await database.write(() => database.run("INSERT INTO marks VALUES (zeroblob(2000000))"));
        writes++;
        return statSync(database.path).size;
      },
      { timeout: 10_000 },
    )
    .toBeGreaterThan(LOG_BYTES);
  await database.end({ serving: true });
  expect(existsSync(`${database.path}-wal`)).toBe(false);
  expect(database.get("SELECT count(*) AS writes FROM marks")).toEqual({ writes });
  database.close();
});
