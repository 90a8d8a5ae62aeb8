// A config file, through both stages of reading, and out again as an export that must load too.
import assert from "node:assert/strict";
import { formatProblem, isError, unlessInvalid } from "../../../engine/problem.ts";
import { toUtf8 } from "../../../engine/zonefile/encoding.ts";
import { configText } from "../../../gateway/platform/config/export.ts";
import { hostFacts } from "../../../gateway/platform/config/host.ts";
import { loadYaml } from "../../../gateway/platform/config/load.ts";
import { readItems } from "../../../schema/config/read.ts";
import { resolveConfig } from "../../../schema/config/resolve.ts";
import { textMutator } from "../mutate/text.ts";
import { CONFIG_EXAMPLES, OPTIONS, VALUES } from "../support/configs.ts";
import { must, refused } from "../target.ts";

const FURTHER_YAML = `template:
  - &base { id: default, storage: "zones", semantic-checks: on }
  - <<: *base
    id: 'other'
server:
  identity: >-
    folded
  listen:
    - 127.0.0.1@5353
include: part.conf
`;
const HOST = hostFacts("/etc/sheetbend");
const mutateText = textMutator(VALUES);

/** Includes come from here, never from the disk. */
function load(text: string) {
  const file = (name) => ({ file: name, identity: name, text: name === "part.conf" ? "zone:\n- domain: a\n" : text });
  const include = (name) => [file(name === "part.conf" ? name : "main")];
  const { items, problems, complete } = readItems(file("main"), include, loadYaml);
  const all = [...problems, ...(complete ? resolveConfig(items, HOST).problems : [])];
  return { items, problems: all, error: all.find(isError) };
}

function run(input: Uint8Array): string {
  const text = new TextDecoder().decode(toUtf8(input));
  const { items, problems, error } = must("list the problems", () => load(text));
  for (const { cause, fix } of problems) assert(cause && fix, "a problem lacks its cause or its fix");
  if (error) return refused(error.cause);
  const exported = unlessInvalid(() => configText({ items, directory: HOST.directory }));
  const again = exported && load(exported).error;
  assert(!again, `the export does not load: ${again && formatProblem(again)}`);
  return `loaded ${items.at(-1)?.section} ${items.at(-1)?.option}`;
}

function withOption(input, random): Uint8Array {
  const { section, key, option } = random.pick(OPTIONS);
  const entry = key ? `  - ${key}: ${random.pick(["default", "example.org", "one"])}\n` : "";
  return Buffer.concat([input, Buffer.from(`\n${section}:\n${entry}    ${option}: ${random.pick(VALUES)}\n`)]);
}

export const prepare = () => ({
  seeds: [FURTHER_YAML, FURTHER_YAML, ...CONFIG_EXAMPLES].map((text) => Buffer.from(text)),
  mutate: (input, random, other) => (random.oneIn(3) ? withOption : mutateText)(input, random, other),
  run,
});
