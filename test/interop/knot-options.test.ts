import { expect, test } from "vitest";
import { renamingOf } from "../../schema/config/old-names.ts";
import { ALL_SECTIONS } from "../../schema/config/sections.ts";
import { refusalOf } from "../platform/config/refusal.ts";
import { run } from "../support/program.ts";
import { startKnot } from "./peers/knot.ts";

const knot = await startKnot({});

/** All that one knotc prints for these commands. */
async function session(commands: string[]): Promise<string> {
  const { stdout, stderr } = await run(["knotc", "-c", knot.configPath], { input: `${commands.join("\n")}\n` });
  return stdout + stderr;
}

const listed = (output: string, pattern: RegExp) => [...output.matchAll(pattern)].map((match) => match.slice(1));
const sections = listed(await session(["conf-list"]), /^([\w-]+)$/gm).flat();
const options = listed(await session(sections.map((name) => `conf-list ${name}`)), /^([\w-]+)\.([\w-]+)$/gm).filter(
  ([, option]) => option !== "comment",
);

test("each option that knotd lists is declared, or is an old name", () => {
  expect(options.length).toBeGreaterThan(250);
  const unknown = options.filter(
    ([section, option]) => !ALL_SECTIONS.get(section)?.options[option] && !renamingOf(section, option),
  );
  expect(unknown.map((name) => name.join("."))).toEqual([]);
});

test("each word that knotd lists for an option is taken", async () => {
  const output = await session(options.map((name) => `conf-list ${name.join(".")}`));
  const words = listed(output, /^([\w-]+)\.([\w-]+) = (\S+)$/gm);
  expect(words.length).toBeGreaterThan(100);
  expect(words.flatMap(([section, option, word]) => refusalOf(section, option, [word]) ?? [])).toEqual([]);
});
