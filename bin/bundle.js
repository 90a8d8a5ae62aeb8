// Bundles the gateway for an installed copy. Node takes about a millisecond to link each module, so that a few
// dozen files start in half the time of our several hundred.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const ENTRY_POINTS = ["gateway/cli/main.ts", "gateway/server/plugin/api.ts"];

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
  const { metafile } = await build({
    metafile: true,
    absWorkingDir: ROOT,
    entryPoints: [...ENTRY_POINTS, ...new Set(sources.flatMap(threadModulesOf))],
    outbase: ROOT,
    outdir: join(packageRoot, "dist"),
    chunkNames: "chunks/[name]-[hash]",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node24",
    ...(external ? { external, banner: { js: REQUIRE } } : { packages: "external" }),
    plugins: [
      {
        name: "thread modules",
        setup: ({ onLoad }) => onLoad({ filter: /\.ts$/ }, ({ path }) => ({ contents: relocated(path), loader: "ts" })),
      },
    ],
  });
  return Object.keys(metafile.inputs);
}
