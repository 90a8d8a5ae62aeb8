// Runs before the npm scripts, so that each works on a fresh clone. Plain JavaScript: Node 24 may not be there yet.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const root = new URL("..", import.meta.url);
const { dependencies, devDependencies } = JSON.parse(readFileSync(new URL("package.json", root), "utf8"));
const needsDevelopmentTools = process.env.npm_lifecycle_event !== "prestart";
const needed = Object.keys({ ...dependencies, ...(needsDevelopmentTools && devDependencies) });

if (!needed.every((name) => existsSync(new URL(`node_modules/${name}/package.json`, root)))) {
  console.error("Installing the packages in package-lock.json");
  // Errors only: npm would warn that each package wants a newer Node, which is among those it installs.
  const install = ["install", "--no-save", "--include=dev", "--include=optional", "--loglevel=error"];
  const { status } = spawnSync(process.execPath, [process.env.npm_execpath, ...install], {
    cwd: root,
    stdio: "inherit",
  });
  process.exitCode = status ?? 1;
}
