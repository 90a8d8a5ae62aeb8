import { createHash } from "node:crypto";
import { existsSync, globSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { LocalEdge } from "../../gateway/cli/dev/local-edge.ts";
import { atEnd } from "./cleanup.ts";
import { outputOf } from "./program.ts";
import { scratchDirectory } from "./scratch.ts";
import { CHECKOUT } from "./sheetbend.ts";

const PUBLISH_TOKEN = "test-publish-token";
export const READ_TOKEN = "test-read-token";

/** The environment in which wrangler reaches for no network and writes only below `home`. */
export function quietWrangler(home = scratchDirectory()) {
  return {
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_HIDE_BANNER: "true",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
    XDG_CONFIG_HOME: home,
    WRANGLER_LOG_PATH: home,
  };
}

export const WRANGLER = [process.execPath, join(CHECKOUT, "node_modules/wrangler/bin/wrangler.js")];

/** What `wrangler deploy` would upload. It is built once for each state of the sources, and shared by test files. */
export async function deployedBundle(): Promise<string> {
  const sources = globSync(["{engine,schema,worker}/**/*.ts", "wrangler.toml", "package-lock.json"], { cwd: CHECKOUT });
  const hash = createHash("sha256");
  for (const file of sources.sort()) hash.update(file).update(readFileSync(join(CHECKOUT, file)));
  const cache = join(CHECKOUT, ".wrangler/test-bundles");
  const bundle = join(cache, `${hash.digest("hex")}.js`);
  if (!existsSync(bundle)) {
    mkdirSync(cache, { recursive: true });
    const outdir = mkdtempSync(join(cache, "build-"));
    await outputOf([...WRANGLER, "deploy", "--dry-run", "--outdir", outdir], { cwd: CHECKOUT, env: quietWrangler() });
    renameSync(join(outdir, "index.js"), bundle);
    rmSync(outdir, { recursive: true });
  }
  return readFileSync(bundle, "utf8");
}

interface Workerd {
  readonly url: string;
  readonly dohUrl: string;
  readonly token: string;
  /** The `edge:` section of a config that publishes here, given `env`. */
  readonly config: string;
  readonly env: Record<string, string>;
  stop(): Promise<void>;
}

/** The deployed bundle in workerd, with its tables made and nothing published. It stops with the test file. */
export async function startWorkerd(
  options: { port?: number; modules?: Record<string, string>; variables?: Record<string, string> } = {},
): Promise<Workerd> {
  const { port = 0, variables, modules = { "worker.js": await deployedBundle() } } = options;
  const edge = await LocalEdge.start({
    modules,
    port,
    token: PUBLISH_TOKEN,
    variables: { SHEETBEND_READ_TOKEN: READ_TOKEN, ...variables },
  });
  let stopped: Promise<void>;
  const stop = () => (stopped ??= edge.stop());
  atEnd(stop);
  // The first request with the token makes the tables.
  await fetch(`${edge.url}/publish/v1/head`, { headers: { authorization: `Bearer ${PUBLISH_TOKEN}` } });
  return {
    url: edge.url,
    dohUrl: `${edge.url}/dns-query`,
    token: PUBLISH_TOKEN,
    config: `edge:\n    url: ${edge.url}\n`,
    env: { SHEETBEND_PUBLISH_TOKEN: PUBLISH_TOKEN },
    stop,
  };
}
