import { ALL_SECTIONS } from "../../../schema/config/sections.ts";
import { isZoneOption } from "../../support/option-record.ts";

export const declared = [...ALL_SECTIONS].flatMap(([section, { options, key }]) =>
  Object.entries(options)
    .filter(([name]) => name !== key && !isZoneOption(section, name))
    .map(([name, option]) => ({ section, name, ...option })),
);

export const implemented = declared.filter(({ noEffect }) => !noEffect);

export const titles = (options) => options.map(({ section, name }) => `${section}.${name}`);

export function notAmong(options, recorded: string[]): string[] {
  return titles(options).filter((title) => !recorded.includes(title));
}
