import { Command } from "commander";
import { messageOf } from "../../engine/problem.ts";
import { printProblems } from "../platform/log/log.ts";

interface Options {
  readonly config: string;
  readonly force?: boolean;
  readonly prune?: boolean;
}

const HELP = `
Only pages that the edge lacks are sent, and nothing served changes before the last step.
The exit code is 1 if any zone did not load or was held back.

Example:
  SHEETBEND_PUBLISH_TOKEN=... sheetbend publish -c knot.conf`;

export function publishCommand(): Command {
  return new Command("publish")
    .description("compile the zones of a config and publish them to its edge")
    .requiredOption("-c, --config <file>", "the config file")
    .option("--force", "publish a zone even if the edge has a later serial")
    .option("--prune", "remove every zone that this config lacks, whoever published it")
    .addHelpText("after", HELP)
    .action(publish);
}

async function publish({ config, force, prune }: Options): Promise<void> {
  const { compileDesiredState, openPipeline, reportHeld, withRetries } = await import(
    "../authority/publish/pipeline.ts"
  );
  const { describeChange, Publisher } = await import("../authority/publish/publisher.ts");
  const pipeline = openPipeline(config);
  const { desired, broken } = await compileDesiredState(pipeline);
  const publisher = new Publisher();
  const options = { explicit: true, force, prune, now: Date.now() / 1000, progress: showProgress };
  const outcome = await withRetries(() => publisher.publish(pipeline.client, desired, options).finally(clearProgress));
  const { head, directory, committed, changes, held, sentPages } = outcome;

  for (const change of changes) console.log(`${change.name} ${describeChange(change)}`);
  reportHeld(held);
  const foreign = [...directory.zones.values()].filter(({ name }) => !desired.zonesByName.has(name));
  if (foreign.length > 0 && desired.complete) {
    const [{ name, publishers }] = foreign;
    const more = foreign.length > 1 ? ` and ${foreign.length - 1} more zones` : "";
    const cause = `the edge keeps what other publishers gave it: ${name} (from ${publishers[0]})${more}`;
    printProblems([{ severity: "notice", cause, fix: "if they are no longer wanted, use --prune" }]);
  }
  console.log(
    committed ? `published version ${head.version}, pages sent: ${sentPages}` : `version ${head.version} is up to date`,
  );
  await pipeline.client.collect().catch((error) => {
    printProblems([{ severity: "warning", cause: "old versions were not collected", fix: messageOf(error) }]);
  });
  if (broken > 0 || held.size > 0) process.exitCode = 1;
}

function showProgress(sent: number, all: number): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[Ksending pages: ${sent} of ${all}`);
}

function clearProgress(): void {
  if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
}
