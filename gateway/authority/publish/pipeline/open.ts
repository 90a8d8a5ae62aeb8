import { InputError, isError } from "../../../../engine/problem.ts";
import type { Config } from "../../../../schema/config/config.ts";
import { EdgeClient } from "../../../client/edge/client.ts";
import { edgeTarget, publisherId } from "../../../client/edge/target.ts";
import { loadConfig } from "../../../platform/config/load.ts";
import { printProblems } from "../../../platform/log/log.ts";

/** The edge as the commands see it: from a config and its zones, with no gateway running. */

export interface Pipeline {
  readonly config: Config;
  readonly publisher: string;
  readonly client: EdgeClient;
}

export function openPipeline(configPath: string, { quiet = false } = {}): Pipeline {
  const { config, problems } = loadConfig(configPath);
  printProblems(quiet ? problems.filter(isError) : problems);
  if (!config) throw new InputError({ cause: `${configPath} has errors`, fix: "mend them and try again" });
  let client: EdgeClient | undefined;
  return {
    config,
    publisher: publisherId(config, configPath),
    // Made on use, since a plan needs no publish token.
    get client() {
      client ??= new EdgeClient(edgeTarget(config));
      return client;
    },
  };
}
