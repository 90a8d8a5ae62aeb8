// A JSON Schema of the config, for editors. It knows names and forms; `conf-check` knows the rules between options.

import type { Kind, Option, Section } from "./declaration.ts";
import { ALL_SECTIONS } from "./sections.ts";

type Schema = Record<string, unknown>;

/** An editor reads the file as YAML, so a value that is text to us may be any scalar to it. */
const SCALAR = { type: ["string", "number", "boolean", "null"] };

export function configSchema(): Schema {
  const sections = [...ALL_SECTIONS].flatMap(([name, section]): [string, Schema][] => {
    const current: [string, Schema] = [name, sectionSchema(name, section)];
    return section.formerly ? [current, [section.formerly, { ...current[1], deprecated: true }]] : [current];
  });
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "Sheetbend's config",
    type: "object",
    properties: {
      include: { description: "Reads other files in its place.", ...oneOrMany(SCALAR) },
      clear: { description: "Forgets what was read so far in the sections that match.", ...oneOrMany(SCALAR) },
      ...Object.fromEntries(sections),
    },
    additionalProperties: false,
  };
}

function sectionSchema(name: string, { doc, key, options }: Section): Schema {
  const properties = {
    ...Object.fromEntries(oldNamesIn(name)),
    ...Object.fromEntries(Object.entries(options).map(([option, declared]) => [option, optionSchema(declared)])),
    comment: { description: "A note.", ...SCALAR },
  };
  const entry = { type: "object", properties, additionalProperties: false };
  if (key === undefined) return { description: doc, ...entry, type: ["object", "null"] };
  return {
    description: doc,
    type: ["array", "null"],
    items: options[key].formerly ? entry : { ...entry, required: [key] },
  };
}

function optionSchema({ doc, kind, list, default: given, noEffect }: Option): Schema {
  const value = valueSchema(kind);
  return {
    description: [doc, noEffect && `No effect: ${noEffect}.`, `(${kind.syntax})`].filter(Boolean).join(" "),
    ...(typeof given === "string" && { default: given }),
    ...(noEffect && { deprecated: true }),
    ...(list ? oneOrMany(value) : value),
  };
}

function valueSchema({ words, pattern }: Kind<unknown>): Schema {
  if (pattern) return { anyOf: [{ type: ["integer", "null"] }, { type: "string", pattern }] };
  if (!words) return SCALAR;
  // The first is what an editor offers. The last takes the same in any letter case.
  const anyCase = words.join("|").replace(/[a-z]/g, (letter) => `[${letter}${letter.toUpperCase()}]`);
  const others = words.some((word) => /^(on|off)$/.test(word)) ? ["boolean", "null"] : ["null"];
  const numbers = words.filter((word) => /^\d+$/.test(word)).map(Number);
  return { anyOf: [{ enum: [...words, ...numbers] }, { type: others }, { type: "string", pattern: `^(${anyCase})$` }] };
}

function oneOrMany(value: Schema): Schema {
  return { anyOf: [value, { type: "array", items: value }] };
}

function* oldNamesIn(wanted: string): Generator<[string, Schema]> {
  for (const [section, { options }] of ALL_SECTIONS) {
    for (const [option, { formerly = [] }] of Object.entries(options)) {
      for (const old of formerly) {
        const [name, place = section] = (typeof old === "string" ? old : old.name).split(".").reverse();
        if (place !== wanted && !(place === "zone" && wanted === "template")) continue;
        yield [name, { description: `Now ${section}.${option}.`, deprecated: true }];
      }
    }
  }
}
