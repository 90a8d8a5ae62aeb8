// Builds sheetbend-gateway, the package for a host on port 53, and prints its path. It has no wrangler, workerd or
// esbuild, and of most libraries only the code that is used.
import { execSync } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { bundle } from "./bundle.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const NAME = "sheetbend-gateway";
/** Native, or loaded with `require` by a thread that cannot wait for an import. */
const INSTALLED = ["koffi", "mmdb-lib", "yaml"];
/** Whatever needs one of these says what to install. */
const LEFT_OUT = ["esbuild", "miniflare", "wrangler", "pg-native", "cloudflare:*"];
const COPIED = ["LICENSE", "README.md", "bin/sheetbend.js", "conf", "docs", "schema/sql", "wrangler.toml"];
const PAGE = "gateway/admin/http/page";

function manifest() {
  const full = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const { version, license, type, bin, exports, imports, engines } = full;
  const only = (packages, isWanted) => Object.fromEntries(Object.entries(packages).filter(([name]) => isWanted(name)));
  return {
    name: NAME,
    description: "Sheetbend for a host on port 53: a DNS server, or a mirror of the zones at Cloudflare's edge",
    ...{ version, license, type, bin, exports, imports, engines },
    dependencies: only(full.dependencies, (name) => INSTALLED.includes(name)),
    // For the launcher, where the host's Node is too old.
    optionalDependencies: only(full.optionalDependencies, (name) => name.startsWith("node-")),
  };
}

/** The licences of the libraries that are bundled ask to go with their code. */
function licences(inputs) {
  const folders = new Set(inputs.flatMap((path) => /.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
  const notices = [...folders].sort().map((folder) => {
    const read = (file) => readFileSync(resolve(ROOT, folder, file), "utf8");
    const { name, version, license } = JSON.parse(read("package.json"));
    const texts = readdirSync(resolve(ROOT, folder)).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [`${name} ${version} (${license})`, ...texts.map(read)].join("\n\n");
  });
  return notices.join(`\n${"-".repeat(80)}\n`);
}

const { values } = parseArgs({ options: { "pack-destination": { type: "string" } } });
const given = values["pack-destination"];
// npm runs a script in the package's root, and tells where the user was.
const destination = given === undefined ? ROOT : resolve(process.env.INIT_CWD ?? "", given);
const staging = mkdtempSync(join(tmpdir(), `${NAME}-`));
try {
  const copy = (part, filter) => cpSync(join(ROOT, part), join(staging, part), { recursive: true, filter });
  // Trying the examples in a checkout leaves keys and tokens beside them.
  for (const part of COPIED) copy(part, (path) => !/[/\\]conf[/\\]state$|\.(token|pem|key)$/.test(path));
  copy(PAGE, (path) => statSync(path).isDirectory() || !/\.(ts|json)$/.test(path));
  const inputs = await bundle(staging, { external: [...INSTALLED, ...LEFT_OUT] });
  writeFileSync(join(staging, "LICENSE-BUNDLED"), licences(inputs));
  // That file holds nothing but types.
  cpSync(join(ROOT, "gateway/server/plugin/api.ts"), join(staging, "dist/gateway/server/plugin/api.d.ts"));
  const described = manifest();
  writeFileSync(join(staging, "package.json"), `${JSON.stringify(described, undefined, 2)}\n`);
  execSync("npm pack --offline --no-update-notifier --loglevel=error", {
    cwd: staging,
    stdio: ["ignore", "ignore", "inherit"],
  });
  const tarball = `${NAME}-${described.version}.tgz`;
  cpSync(join(staging, tarball), join(destination, tarball));
  console.log(join(destination, tarball));
} finally {
  rmSync(staging, { recursive: true, force: true });
}
