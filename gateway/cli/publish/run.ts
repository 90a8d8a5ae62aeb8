import { messageOf } from "../../../engine/problem.ts";
import { compileDesiredState } from "../../authority/publish/pipeline/compile.ts";
import type { Pipeline } from "../../authority/publish/pipeline/open.ts";
import type { RunOptions } from "../../authority/publish/pipeline/prepare.ts";
import { publishCompiled } from "../../authority/publish/pipeline/prepare.ts";
import { withRetries } from "../../authority/publish/pipeline/retries.ts";
import { keysInEnvironment } from "../../authority/publish/pipeline/signing-keys.ts";
import { describeChange, type Outcome } from "../../authority/publish/publisher.ts";
import { printProblems } from "../../platform/log/log.ts";
import { showProgress } from "./progress.ts";

export type PublishFlags = Pick<RunOptions, "force" | "prune" | "newKeys">;

/** Publishes, and prints what came of it. `failed` says that some zone did not load or was held back. */
export async function runPublish(
  pipeline: Pipeline,
  flags: PublishFlags,
): Promise<{ outcome: Outcome; failed: boolean }> {
  const { client } = pipeline;
  const keys = keysInEnvironment();
  const compiled = await compileDesiredState(pipeline, keys.length > 0);
  const { desired, broken } = compiled;
  const progress = (sent: number, all: number): void => showProgress(`sending pages: ${sent} of ${all}`);
  const outcome = await withRetries(() =>
    publishCompiled(client, compiled, { ...flags, keys, now: Date.now() / 1000, progress }).finally(showProgress),
  );
  const { head, directory, committed, changes, held, sentPages } = outcome;

  for (const change of changes) console.log(`${change.name} ${describeChange(change)}`);
  reportHeld(held);
  const foreign = [...directory.zones.values()].filter(({ name }) => !desired.zonesByName.has(name) && !held.has(name));
  if (foreign.length > 0 && desired.complete) {
    const [{ name, publishers }] = foreign;
    const more = foreign.length > 1 ? ` and ${foreign.length - 1} more zones` : "";
    const cause = `the edge keeps what other publishers gave it: ${name} (from ${publishers[0]})${more}`;
    printProblems([{ severity: "notice", cause, fix: "if they are no longer wanted, use --prune" }]);
  }
  const left = [...compiled.left].filter(([name]) => !held.has(name));
  for (const [name, reason] of left) {
    const cause = `${name} is left as it is, since ${reason}`;
    printProblems([{ severity: "notice", cause, fix: "`sheetbend serve` publishes it" }]);
  }
  const failed = broken > 0 || held.size > 0;
  const names = left.map(([name]) => name);
  const rest =
    names.length > 0
      ? `; left to the gateway: ${names.slice(0, 10).join(" ")}${names.length > 10 ? " and more" : ""}`
      : "";
  const unchanged = `version ${head.version} ${failed || rest ? "stays" : "is up to date"}`;
  console.log(`${committed ? `published version ${head.version}, pages sent: ${sentPages}` : unchanged}${rest}`);
  await collect(pipeline);
  return { outcome, failed };
}

export function reportHeld(held: Outcome["held"]): void {
  for (const [name, { cause, fix }] of held)
    printProblems([{ severity: "error", cause: `${name} is held back: ${cause}`, fix }]);
}

async function collect({ client }: Pipeline): Promise<void> {
  const warn = (cause: string, fix: string): void => printProblems([{ severity: "warning", cause, fix }]);
  const cause = "KV refuses writes, as it does once the day's quota is spent, so the edge serves from D1 alone";
  await client
    .collect({ whenKvIsBehind: () => warn(cause, "a publish after 00:00 UTC fills it") })
    .catch((error) => warn("old versions were not collected", messageOf(error)));
}
