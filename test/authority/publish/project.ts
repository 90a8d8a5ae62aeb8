import { generateKeyPairSync } from "node:crypto";
import { join } from "node:path";
import { compileDesiredState } from "../../../gateway/authority/publish/pipeline/compile.ts";
import { openPipeline } from "../../../gateway/authority/publish/pipeline/open.ts";
import { planPublish } from "../../../gateway/authority/publish/pipeline/plan.ts";
import { publishCompiled, type RunOptions } from "../../../gateway/authority/publish/pipeline/prepare.ts";
import { Publisher } from "../../../gateway/authority/publish/publisher.ts";
import { EdgeClient } from "../../../gateway/client/edge/client.ts";
import { downloadZone } from "../../../gateway/client/edge/download.ts";
import { type Files, scratchDirectory } from "../../support/scratch.ts";

export const newKey = () => generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
export const pemOf = (key) => key.export({ type: "pkcs8", format: "pem" });

/** What `publish` and `plan` do, at any time of day, each time in a fresh checkout of `files`. */
export function pipelineTo(edge: { url: string; token: string }) {
  const client = new EdgeClient(edge);
  const open = (files: Files) => openPipeline(join(scratchDirectory(files), "sheetbend.conf"));
  const complete = (options: Partial<RunOptions>): RunOptions => ({ keys: [], now: Date.now() / 1000, ...options });
  return {
    client,
    async publish(files: Files, options: Partial<RunOptions> = {}, through = client) {
      const compiled = await compileDesiredState(open(files), options.keys?.length > 0);
      const outcome = await publishCompiled(through, compiled, complete(options));
      return { ...outcome, left: compiled.left, why: [...outcome.held.values()].map(({ cause }) => cause).join() };
    },
    plan: (files: Files, options: Partial<RunOptions> = {}) => planPublish(open(files), client, complete(options)),
    async served(name = "a.test.") {
      return downloadZone(client, (await new Publisher().read(client)).directory.zones.get(name).contents);
    },
  };
}
