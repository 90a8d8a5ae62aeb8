import { Command } from "commander";
import { canonicalText, parseName } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import { withConfigFile } from "./control/options.ts";

const HELP = `
A rollback is a new version, so it can be undone in the same way.

Examples:
  sheetbend rollback -c knot.conf                  list the versions, newest first
  sheetbend rollback -c knot.conf 41               serve this config's zones as version 41 had them
  sheetbend rollback -c knot.conf 41 example.org   the same for one zone`;

export function rollbackCommand(): Command {
  return withConfigFile(new Command("rollback"))
    .description("list the edge's versions, or serve an earlier one again")
    .argument("[version]", "a number from the list")
    .argument("[zones...]", "only these zones")
    .option("--new-keys", "as for publish")
    .addHelpText("after", HELP)
    .action(
      (version: string | undefined, zones: string[], { config, newKeys }: { config: string; newKeys?: boolean }) =>
        version === undefined ? list(config) : rollback(config, version, zones, newKeys),
    );
}

async function list(configPath: string): Promise<void> {
  const { openPipeline } = await import("../authority/publish/pipeline/open.ts");
  const { withRetries } = await import("../authority/publish/pipeline/retries.ts");
  const { client } = openPipeline(configPath);
  const versions = await withRetries(() => client.versions());
  if (versions.length === 0) console.log("nothing has been published");
  for (const { version, time, publisher, summary } of versions) {
    const when = new Date(time).toISOString().replace(/\.\d+/, "");
    console.log(`${String(version).padStart(String(versions[0].version).length)}  ${when}  ${publisher}  ${summary}`);
  }
}

async function rollback(configPath: string, version: string, zones: string[], newKeys?: boolean): Promise<void> {
  if (!/^\d{1,15}$/.test(version)) {
    throw new InputError({ cause: `"${version}" is not a version`, fix: "give a number from `sheetbend rollback`" });
  }
  const { whyWithheld } = await import("../../schema/edge/eligibility.ts");
  const { openPipeline } = await import("../authority/publish/pipeline/open.ts");
  const { withRetries } = await import("../authority/publish/pipeline/retries.ts");
  const { describeChange } = await import("../authority/publish/publisher.ts");
  const { rollBack } = await import("../authority/publish/rollback.ts");
  const { config, client, publisher } = openPipeline(configPath);
  const { head, committed, changes } = await withRetries(() =>
    rollBack(client, {
      version: Number(version),
      publisher,
      newKeys,
      zones: zones.map((zone) => canonicalText(parseName(zone))),
      withheld: new Set([...config.zone].flatMap(([name, zone]) => (whyWithheld(zone, config) ? name : []))),
      private: new Set([...config.zone].flatMap(([name, zone]) => (zone["edge-publish"] === "private" ? name : []))),
      now: Date.now() / 1000,
    }),
  );
  for (const change of changes) console.log(`${change.name} ${describeChange(change)}`);
  console.log(committed ? `rolled back to version ${version}, as version ${head.version}` : "nothing to roll back");
}
