import { expect, onTestFinished, test } from "vitest";
import { DamagedData, Unwritable } from "../../gateway/platform/system-error.ts";
import { Background } from "../../gateway/platform/threads/background.ts";

const moduleOf = (job) =>
  new URL(`data:text/javascript,import { threadId } from "node:worker_threads"; export const job = ${job};`);
const THREAD_ID = moduleOf("() => threadId");

function start() {
  const background = new Background(2);
  onTestFinished(() => background.stop());
  return background;
}

test("a job that follows another at once gets the same thread, and one after a thread's death gets a new one", async () => {
  const background = start();
  const first = await background.run(THREAD_ID);
  expect(background.load).toEqual({ running: 0, pending: 0 });
  expect(await background.run(THREAD_ID)).toBe(first);
  await expect(background.run(moduleOf("() => process.exit()"))).rejects.toThrow("the thread has ended");
  expect(await background.run(THREAD_ID)).toBeGreaterThan(first);
});

test.each([Unwritable, DamagedData])("a job's $name keeps its class", async (Refusal) => {
  const source = new URL("../../gateway/platform/system-error.ts", import.meta.url);
  const job = `async () => { throw new (await import("${source}")).${Refusal.name}({ cause: "why", fix: "how" }); }`;
  const error = await start()
    .run(moduleOf(job))
    .catch((error) => error);
  expect(error).toBeInstanceOf(Refusal);
  expect(error).toMatchObject({ cause: "why", fix: "how" });
});
