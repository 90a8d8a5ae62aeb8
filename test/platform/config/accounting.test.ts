import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { renamingOf } from "../../../schema/config/old-names.ts";
import { ALL_SECTIONS } from "../../../schema/config/sections.ts";
import { optionsIn } from "../../support/option-record.ts";
import { declared, implemented, notAmong, titles } from "./declared-options.ts";

// Whether a test sets each option is known only after all have run: see untested-options.ts.

const root = join(import.meta.dirname, "../../..");

function textsOf(pattern: string, exclude: string[] = []): string[] {
  return globSync(pattern, { cwd: root, exclude }).map((path) => readFileSync(join(root, path), "utf8"));
}

const sources = textsOf("{engine,schema,worker,gateway}/**/*.ts", ["schema/config/options/**"]);
const declarations = textsOf("schema/config/options/*.ts").join("");

function isUsed(name: string): boolean {
  const use = new RegExp(name.includes("-") ? `"${name}"` : `\\.${name}\\b|"${name}"|[{,] ${name}(,|:| })`);
  return sources.some((text) => use.test(text)) || declarations.includes(`sameAs("${name}")`);
}

test("each implemented option is used outside its declaration", () => {
  expect(titles(implemented.filter(({ name }) => !isUsed(name)))).toEqual([]);
});

test("an option counts as set only where the config reader finds it, in its own section", () => {
  const config = "server:\n  nsid: a # version: b\ntemplate:\n  - id: default\n    file: f\n";
  const options = ["server.nsid", "zone.file", "server.version", "edge.nsid", "server.invented"].map((title) => {
    const [section, name] = title.split(".");
    return { section, name };
  });
  expect(notAmong(options, optionsIn(config))).toEqual(["server.version", "edge.nsid", "server.invented"]);
});

test("an option that has no effect is used nowhere", () => {
  const ownNames = declared.filter(
    ({ name }) => name.includes("-") && !implemented.some((other) => other.name === name),
  );
  expect(ownNames.length).toBeGreaterThan(0);
  expect(titles(ownNames.filter(({ name }) => isUsed(name)))).toEqual([]);
});

test("each old name leads to its option, and no name of today hides it", () => {
  for (const { section, name, formerly = [] } of declared) {
    for (const old of formerly) {
      const [oldOption, oldSection = section] = (old.name ?? old).split(".").reverse();
      expect(ALL_SECTIONS.get(oldSection).options).not.toHaveProperty([oldOption]);
      expect(renamingOf(oldSection, oldOption)?.option).toBe(name);
    }
  }
});
