// Preloaded into a gateway with --import. While its directory has the file "kill-at-step", every change that reaches
// the disk or the edge is counted, and the step whose number is in that file is followed by SIGKILL.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { basename } from "node:path";
import { DatabaseSync, StatementSync } from "node:sqlite";
import { getEnvironmentData, isMainThread, setEnvironmentData } from "node:worker_threads";

// Background threads write too, so all threads share the count.
if (isMainThread) setEnvironmentData("steps", new Int32Array(new SharedArrayBuffer(4)));
const steps = getEnvironmentData("steps");

function step(name) {
  if (!name || !fs.existsSync("kill-at-step")) return;
  if (Atomics.add(steps, 0, 1) + 1 < Number(fs.readFileSync("kill-at-step", "utf8"))) return;
  fs.writeSync(2, `killed after: ${name}\n`);
  process.kill(process.pid, "SIGKILL");
}

/** `nameOf` is given the call's arguments, and returns nothing for a call that is no step. */
function watch(owner, method, nameOf) {
  const real = owner[method];
  owner[method] = function (...args) {
    const name = nameOf.apply(this, args);
    const result = real.apply(this, args);
    if (result instanceof Promise) return result.finally(() => step(name));
    step(name);
    return result;
  };
}

const onFile = (verb) => (path) => `${verb} ${basename(path)}`;
watch(fs, "renameSync", onFile("rename"));
watch(fs.promises, "rename", onFile("rename"));
watch(fs.promises, "writeFile", onFile("write"));
watch(fs.promises, "open", (path, flags) => flags?.includes("w") && onFile("create")(path));
watch(fs.promises, "rm", (path) => fs.existsSync(path) && onFile("remove")(path));

const anyFile = await fs.promises.open(import.meta.filename);
const written = new WeakSet();
// One piece of a file stands for them all.
watch(Object.getPrototypeOf(anyFile), "appendFile", function () {
  return !written.has(this) && written.add(this) && "write a piece";
});
watch(Object.getPrototypeOf(anyFile), "sync", () => "fsync");
await anyFile.close();

// SQLite makes a transaction whole or void, so its first statement stands for them all.
let statementsInTransaction;
watch(DatabaseSync.prototype, "exec", function (sql) {
  if (sql === "BEGIN IMMEDIATE") statementsInTransaction = 0;
  if (sql !== "COMMIT") return;
  statementsInTransaction = undefined;
  return onFile("commit")(this.location());
});
watch(StatementSync.prototype, "run", function () {
  const isLater = statementsInTransaction !== undefined && statementsInTransaction++ > 0;
  return !isLater && this.sourceSQL.trim().split(/\s+/, 5).join(" ");
});

watch(globalThis, "fetch", (url, { method }) => method === "POST" && `POST ${url.pathname}`);
syncBuiltinESMExports();
