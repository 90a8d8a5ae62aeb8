// Bundles the gateway for an installed copy. Node takes about a millisecond to link each module, so that a few
// dozen files start in half the time of our several hundred.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const MAIN = "gateway/cli/main.ts";
const SERVER = "gateway/cli/run-gateway.ts";
const PLUGIN_API = "gateway/server/plugin/api.ts";
/** Commands that scripts run often, and that need little of the server's code. */
const CLIENTS = /^gateway\/cli\/(?:control\/remote|query\/|knot-tools\.ts)/;

/** How a source names a module for a thread to load. Each such module is one more entry point. */
const THREAD_MODULE = /\bmoduleUrl\(\s*"([^"]+)",\s*import\.meta\.url,?\s*\)/g;
const ANY_CALL = /(?<!function )\bmoduleUrl\(/g;

function threadModulesOf(source) {
  const text = readFileSync(source, "utf8");
  const paths = Array.from(text.matchAll(THREAD_MODULE), ([, path]) => join(dirname(source), `${path}.ts`));
  if (paths.length === (text.match(ANY_CALL)?.length ?? 0)) return paths;
  throw new Error(`${source} hides a thread's module from the bundler; write moduleUrl("./name", import.meta.url)`);
}

/** Bundled code is not where its source was, so it finds a thread's module from the package's root. */
function relocated(source) {
  const place = JSON.stringify(`dist/${relative(ROOT, source).replaceAll(sep, "/")}`);
  const base = `new URL(${place}, import.meta.resolve("#package.json")).href`;
  return readFileSync(source, "utf8").replace(THREAD_MODULE, (call) => call.replace("import.meta.url", base));
}

/**
 * esbuild makes a chunk for each set of entry points that share code, which would cut the server into 150. So the
 * modules that are imported on demand are made to import all of it. These are those, by their full paths.
 */
function laterModules(inputs) {
  const importsOf = (path, kind) =>
    inputs[path].imports.filter((it) => it.kind === kind && !it.external).map((it) => it.path);
  const server = new Set([SERVER]);
  for (const path of server) for (const next of importsOf(path, "import-statement")) server.add(next);
  const later = Object.keys(inputs).flatMap((path) => importsOf(path, "dynamic-import"));
  return later.filter((path) => !server.has(path) && !CLIENTS.test(path)).map((path) => join(ROOT, path));
}

function loader(importingServer = []) {
  const extra = (path) => (importingServer.includes(path) ? `\nimport ${JSON.stringify(join(ROOT, SERVER))};` : "");
  const load = ({ path }) => ({ contents: relocated(path) + extra(path), loader: "ts" });
  return { name: "sources", setup: ({ onLoad }) => onLoad({ filter: /\.ts$/ }, load) };
}

/** A CommonJS library asks for Node's modules with `require`, which an ES module lacks. */
const REQUIRE = 'const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);';

/**
 * Writes dist/ in the package at `packageRoot`, and returns the files that went into it. With `external`, all other
 * libraries go into it too.
 */
export async function bundle(packageRoot = ROOT, { external } = {}) {
  const sources = readdirSync(join(ROOT, "gateway"), { recursive: true })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => join(ROOT, "gateway", file));
  await build({
    entryPoints: [join(ROOT, "gateway/admin/http/page/main.ts")],
    outfile: join(packageRoot, "dist/page.js"),
    bundle: true,
    minify: true,
    format: "esm",
  });
  const options = {
    metafile: true,
    absWorkingDir: ROOT,
    outbase: ROOT,
    outdir: join(packageRoot, "dist"),
    chunkNames: "chunks/[name]-[hash]",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node24",
    ...(external ? { external, banner: { js: REQUIRE } } : { packages: "external" }),
  };
  const { metafile: graph } = await build({ ...options, entryPoints: [MAIN], write: false });
  const threads = [...new Set(sources.flatMap(threadModulesOf))];
  const { listen, sql, jobs } = Object.groupBy(
    threads,
    (path) => /[/\\](listen|sql)[/\\]/.exec(relative(ROOT, path))?.[1] ?? "jobs",
  );
  // No object passes between threads, so each kind can have chunks of its own, and fewer.
  // SQL's drivers are too large to have twice.
  const builds = await Promise.all([
    build({ ...options, entryPoints: [MAIN, ...sql], plugins: [loader(laterModules(graph.inputs))] }),
    build({ ...options, entryPoints: listen, plugins: [loader()] }),
    build({ ...options, entryPoints: [PLUGIN_API, ...jobs], plugins: [loader()] }),
  ]);
  return [...new Set(builds.flatMap(({ metafile }) => Object.keys(metafile.inputs)))];
}
