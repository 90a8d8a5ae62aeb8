import { once } from "node:events";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { expect, test } from "vitest";
import { StateDatabase } from "../../gateway/state/database.ts";
import { scratchDirectory } from "../support/scratch.ts";

const BRIEF_WRITER = `
  const { parentPort, workerData } = require("node:worker_threads");
  const connection = new (require("node:sqlite").DatabaseSync)(workerData);
  connection.exec("BEGIN IMMEDIATE");
  parentPort.postMessage("locked");
  setTimeout(() => connection.close(), 200);`;

test("the first write waits for another program that is creating the same file", async () => {
  const path = join(scratchDirectory(), "state.db");
  await once(new Worker(BRIEF_WRITER, { eval: true, workerData: path }), "message");
  const database = new StateDatabase(path, { title: "the state", migrations: ["CREATE TABLE marks (mark)"] });
  expect(database.run("INSERT INTO marks VALUES (1)")).toBe(1);
  expect(database.get("PRAGMA journal_mode")).toEqual({ journal_mode: "wal" });
  database.close();
});
