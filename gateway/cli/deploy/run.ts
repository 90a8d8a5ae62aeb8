import { relative } from "node:path";
import { InputError } from "../../../engine/problem.ts";
import type { Pipeline } from "../../authority/publish/pipeline/open.ts";
import { openPipeline } from "../../authority/publish/pipeline/open.ts";
import { onceRouted } from "../../authority/publish/pipeline/retries.ts";
import { EdgeClient, EdgeError } from "../../client/edge/client.ts";
import { EdgeReader } from "../../client/edge/reader.ts";
import { printProblems } from "../../platform/log/log.ts";
import { showProgress } from "../publish/progress.ts";
import { runPublish } from "../publish/run.ts";
import { findProject, type Project, setEdgeOption } from "./project.ts";
import { type Tokens, tokensOf, tokensToUpload } from "./tokens.ts";
import { askEachZone } from "./verify.ts";
import { deployWorker, secretNames } from "./wrangler.ts";

const LOOK_MS = 10_000;

/** Each step looks at what is there first, so a run takes up wherever the last one stopped. False if a zone failed. */
export async function deploy(configPath: string, replaceTokens: boolean): Promise<boolean> {
  let pipeline = openPipeline(configPath);
  const project = findProject(configPath);
  const tokens = tokensOf(pipeline.config, configPath);
  let { url } = pipeline.config.edge;
  if (url && !replaceTokens && (await isDeployed(project, url, tokens))) {
    console.log(`the Worker ${project.name} is up to date`);
  } else {
    const secrets = await tokensToUpload(tokens, await secretNames(project), project.name, replaceTokens);
    const given = await deployWorker(project, secrets);
    console.log(`deployed the Worker ${project.name}`);
    if (url === undefined) await setEdgeOption(configPath, "url", requireUrl(given));
    if (!pipeline.config.edge["token-file"] && !process.env.SHEETBEND_PUBLISH_TOKEN)
      await setEdgeOption(configPath, "token-file", "publish.token");
    pipeline = openPipeline(configPath, { quiet: true });
    url ??= requireUrl(given);
    await waitForWorker(pipeline, url, project, "SHEETBEND_PUBLISH_TOKEN" in secrets);
  }
  if (project.logsRequests) {
    const cause = "[observability] is on, so Cloudflare's logs hold the names asked for and any secret path";
    printProblems([{ severity: "warning", cause, fix: "set enabled = false in wrangler.toml" }]);
  }
  const { outcome, failed } = await runPublish(pipeline, {});
  const own = [...outcome.directory.zones.values()].filter(({ publishers }) => publishers.includes(pipeline.publisher));
  if (!(await askEachZone(url, own)) || failed) return false;
  console.log(`
DNS over HTTPS: ${new URL("/dns-query", url)}

Next: resolvers need port 53. On two hosts, each with a copy of ${relative(".", tokens.read.file)}, run
  sheetbend mirror ${url} --token-file read.token --listen 0.0.0.0@53 --storage /var/lib/sheetbend
and name those hosts at your registrar (docs/tutorial.md).`);
  return true;
}

function requireUrl(url: string | undefined): string {
  if (url !== undefined) return url;
  throw new InputError({ cause: "wrangler gave no address for the Worker", fix: "put its URL in edge.url" });
}

/** Whether the Worker runs this build, and takes the tokens that we have. */
async function isDeployed({ build }: Project, url: string, { publish, read }: Tokens): Promise<boolean> {
  if (build === undefined || publish.value === undefined || (await buildAt(url)) !== build) return false;
  const signal = AbortSignal.timeout(LOOK_MS);
  const asked = [new EdgeClient({ url, token: publish.value }, signal).head()];
  if (read.value) asked.push(new EdgeReader({ url, token: read.value }, signal).head());
  return (await Promise.allSettled(asked)).every(({ status }) => status === "fulfilled");
}

async function buildAt(url: string): Promise<unknown> {
  try {
    const response = await fetch(new URL("/health", url), { signal: AbortSignal.timeout(LOOK_MS) });
    return Reflect.get((await response.json()) as object, "build");
  } catch {
    return undefined;
  }
}

/** Its first request with the token makes the tables. */
async function waitForWorker({ client }: Pipeline, url: string, project: Project, hasNewToken: boolean): Promise<void> {
  const ask = async (): Promise<void> => {
    showProgress(`waiting for ${url}`);
    await client.head().finally(showProgress);
  };
  // Until a deployment has spread, the name is unknown, or the version before answers.
  const passing = [undefined, 404, 412, ...(hasNewToken ? [401, 403] : [])];
  try {
    await onceRouted(ask, (error) => error.isNotRouted || passing.includes(error.status));
  } catch (error) {
    if (!(error instanceof EdgeError)) throw error;
    // The publish tries again, and says what lasts.
    if (error.mayPass) return;
    if (error.status !== 401) throw error;
    throw new InputError({
      cause: `the Worker ${project.name} has another publish token than this project`,
      fix: "if it is another project's, change the name in wrangler.toml; otherwise add --replace-tokens",
    });
  }
}
