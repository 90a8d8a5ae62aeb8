import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { renamingOf } from "../../schema/config/old-names.ts";
import { ALL_SECTIONS } from "../../schema/config/sections.ts";

// These checks go by spelling. They catch an option that was declared and then forgotten; they cannot judge a test.

const root = join(import.meta.dirname, "..", "..");

function textsOf(pattern: string, exclude: string[] = []): string[] {
  return globSync(pattern, { cwd: root, exclude }).map((path) => readFileSync(join(root, path), "utf8"));
}

const sources = textsOf("{engine,schema,worker,gateway}/**/*.ts", ["schema/config/options/**"]);
const declarations = textsOf("schema/config/options/*.ts").join("");
/** These show that an option is read or written, or set it for a peer, and say nothing of its effect. */
const NOT_OF_EFFECTS = ["test/{config,conformance,fuzz,bench,import}/**", "test/interop/{peers/**,knot-options.*}"];
const tests = textsOf("test/**/*.ts", NOT_OF_EFFECTS);

function isUsed(name: string): boolean {
  const use = new RegExp(name.includes("-") ? `"${name}"` : `\\.${name}\\b|"${name}"|[{,] ${name}(,|:| })`);
  return sources.some((text) => use.test(text)) || declarations.includes(`sameAs("${name}")`);
}

/** As a line of config text or as an object's key. A name that several sections have must come with its section's. */
function isTested(section: string, name: string): boolean {
  const setting = String.raw`(\\n|[^\w-])${name}"?: `;
  const isShared = declared.some((other) => other.name === name && other.section !== section);
  const hasEntries = ALL_SECTIONS.get(section).key !== undefined;
  const pattern = new RegExp(isShared && !hasEntries ? `${section}:[^]{0,200}${setting}` : setting);
  return tests.some((text) => pattern.test(text) && (!isShared || text.includes(section)));
}

const declared = [...ALL_SECTIONS].flatMap(([section, { options, key }]) =>
  Object.entries(options)
    .filter(([name]) => name !== key && !(section === "template" && name in ALL_SECTIONS.get("zone").options))
    .map(([name, option]) => ({ section, name, ...option })),
);
const implemented = declared.filter(({ noEffect }) => !noEffect);
const titles = (options) => options.map(({ section, name }) => `${section}.${name}`);

test("each implemented option is used outside its declaration", () => {
  expect(titles(implemented.filter(({ name }) => !isUsed(name)))).toEqual([]);
});

test("each implemented option is set by a test of its feature", () => {
  expect(titles(implemented.filter(({ section, name }) => !isTested(section, name)))).toEqual([]);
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
