import { messageOf } from "../../../engine/problem.ts";
import { compileDesiredState, type Pipeline, reportHeld, withRetries } from "../../authority/publish/pipeline.ts";
import { describeChange, type Outcome, Publisher } from "../../authority/publish/publisher.ts";
import { printProblems } from "../../platform/log/log.ts";
import { showProgress } from "./progress.ts";

/** Publishes, and prints what came of it. `failed` says that some zone did not load or was held back. */
export async function runPublish(
  pipeline: Pipeline,
  flags: { force?: boolean; prune?: boolean },
): Promise<{ outcome: Outcome; failed: boolean }> {
  const { client } = pipeline;
  const { desired, broken } = await compileDesiredState(pipeline);
  const publisher = new Publisher();
  const progress = (sent: number, all: number): void => showProgress(`sending pages: ${sent} of ${all}`);
  const options = { ...flags, explicit: true, now: Date.now() / 1000, progress };
  const outcome = await withRetries(() => publisher.publish(client, desired, options).finally(showProgress));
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
  console.log(
    committed ? `published version ${head.version}, pages sent: ${sentPages}` : `version ${head.version} is up to date`,
  );
  await collect(pipeline);
  return { outcome, failed: broken > 0 || held.size > 0 };
}

async function collect({ client }: Pipeline): Promise<void> {
  const warn = (cause: string, fix: string): void => printProblems([{ severity: "warning", cause, fix }]);
  const cause = "KV refuses writes, as it does once the day's quota is spent, so the edge serves from D1 alone";
  await client
    .collect({ whenKvIsBehind: () => warn(cause, "a publish after 00:00 UTC fills it") })
    .catch((error) => warn("old versions were not collected", messageOf(error)));
}
