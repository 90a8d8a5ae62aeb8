import { canonicalText } from "../../../engine/name.ts";
import type { LogLines, LogSearch } from "../../../schema/api-activity.ts";
import { SEVERITIES } from "../../platform/log/log.ts";
import { readName } from "../../zone/record-text.ts";
import type { RunningGateway } from "./running-gateway.ts";

export function logLines({ log }: Pick<RunningGateway, "log">, { severity, zone, search, limit }: LogSearch): LogLines {
  const start = zone ? `[${canonicalText(readName(zone))}] ` : "";
  const part = search.toLowerCase();
  const least = SEVERITIES.indexOf(severity);
  const found = log.recent
    .list()
    .filter((line) => SEVERITIES.indexOf(line.severity) <= least)
    .filter(({ text }) => text.startsWith(start) && text.toLowerCase().includes(part));
  return {
    lines: found
      .slice(-limit)
      .reverse()
      .map(({ time, severity, text }) => ({ at: time, severity, text })),
  };
}
