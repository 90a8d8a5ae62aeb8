import type { Config } from "../../../schema/config/config.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { type Finding, roughly } from "./finding.ts";

/** One poll that fails is no harm, since the mirror goes on answering. */
const HARMLESS_LAG_SECONDS = 300;

export function mirrorFindings({ mirrors }: RunningGateway): Finding[] {
  return mirrors.status().flatMap(({ id, version, lag, error }): Finding[] => {
    if (error === undefined) return [];
    const held =
      version === 0 ? "has nothing to serve" : `has version ${version}, and was last in step ${roughly(lag)} ago`;
    const severity = version > 0 && lag < HARMLESS_LAG_SECONDS ? "warning" : "error";
    return [{ severity, cause: `mirror ${id} ${held}: ${error}`, fix: "it tries again at each poll" }];
  });
}

export function relayFindings({ resolver }: Config): Finding[] {
  return [...resolver.values()]
    .filter(({ type }) => type === "edge")
    .map(({ id }) => ({
      severity: "notice",
      cause: `resolver ${id} makes a request to the edge for each query, and fails when the edge does`,
      fix: "serve the edge's zones with `sheetbend mirror`, or a provider of type edge",
    }));
}
