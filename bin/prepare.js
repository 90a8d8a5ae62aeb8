// Builds dist/, which only an installed copy runs. npm calls this before packing and after installing in a checkout.
import { spawnSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";

const COMPILER = "node_modules/typescript/bin/tsc";

if (existsSync(COMPILER)) {
  rmSync("dist", { recursive: true, force: true });
  const { bundle } = await import("./bundle.js");
  await bundle();
  // The types, for authors of plugins.
  process.exitCode =
    spawnSync(process.execPath, [COMPILER, "-p", "tsconfig.build.json"], { stdio: "inherit" }).status ?? 1;
} else if (["pack", "publish"].includes(process.env.npm_command)) {
  console.error("TypeScript is not installed, so the package would have no dist/; run npm ci first");
  process.exitCode = 1;
} else if (process.env.npm_config_global === "true") {
  // npm hands --global on to the install that should fetch the compiler, and ends with a broken package.
  console.error(
    "npm cannot build this for a global install; run npm pack URL, then npm install -g on the file it writes",
  );
  process.exitCode = 1;
}
