import { appendFileSync } from "node:fs";
import { loadYaml } from "../../gateway/platform/config/load.ts";
import { renamingOf } from "../../schema/config/old-names.ts";
import { readItems } from "../../schema/config/read.ts";
import { ALL_SECTIONS, currentName } from "../../schema/config/sections.ts";

/** These show that an option is read or written, and say nothing of its effect. */
const NOT_OF_EFFECTS = /\/test\/(config|fuzz|import|docs)\/|knot-options/;

const recordFile = "__vitest_worker__" in globalThis ? process.env.OPTIONS_RECORD : undefined;
const vitest = recordFile && (await import("vitest"));

/** With OPTIONS_RECORD set, adds to that file the options in a config that a test gives to Sheetbend. */
export function recordOptions(configText: string | Uint8Array): void {
  if (!vitest || NOT_OF_EFFECTS.test(vitest.expect.getState().testPath)) return;
  appendFileSync(recordFile, `${optionsIn(String(configText)).join("\n")}\n`);
}

/** As "section.option", under today's names, and with a template's options as the zone's. */
export function optionsIn(text: string): string[] {
  const { items } = readItems({ file: "", identity: "", text }, () => [], loadYaml);
  const titles = items.map((item) => {
    const written = { section: currentName(item.section), option: item.option };
    const { section, option } = renamingOf(written.section, written.option) ?? written;
    return `${isZoneOption(section, option) ? "zone" : section}.${option}`;
  });
  return [...new Set(titles)];
}

export function isZoneOption(section: string, option: string): boolean {
  return section === "template" && option in ALL_SECTIONS.get("zone").options;
}
