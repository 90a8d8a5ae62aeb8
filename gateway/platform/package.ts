import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** A file that ships with the package, by its path from the package's root. Installed code runs from dist/. */
export function packagePath(path: string): string {
  return fileURLToPath(new URL(path, import.meta.resolve("#package.json")));
}

export function packageText(path: string): string {
  return readFileSync(packagePath(path), "utf8");
}

export const PACKAGE: Readonly<Record<"name" | "version" | "description", string>> = JSON.parse(
  packageText("package.json"),
);

/** The package for hosts on port 53, which has neither the Worker nor what runs and deploys it. */
export const IS_SMALL_PACKAGE = PACKAGE.name === "sheetbend-gateway";
