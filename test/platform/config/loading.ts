import { join } from "node:path";
import { expect } from "vitest";
import { formatProblem } from "../../../engine/problem.ts";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import { type Files, scratchDirectory } from "../../support/scratch.ts";

/** Loads `text` as knot.conf. The messages name files relative to its directory. */
export function load(text: string | Uint8Array, files: Files = {}) {
  const directory = scratchDirectory({ "knot.conf": text, ...files });
  const { config, problems } = loadConfig(join(directory, "knot.conf"));
  const messages = (severity) =>
    problems
      .filter((each) => each.severity === severity)
      .map((each) => formatProblem(each).replaceAll(`${directory}/`, ""));
  return { config, directory, errors: messages("error"), warnings: messages("warning"), notices: messages("notice") };
}

export function valid(text: string | Uint8Array, files: Files = {}) {
  const { config, errors } = load(text, files);
  expect(errors).toEqual([]);
  return config;
}
