import { isError, type Problem } from "../../../engine/problem.ts";
import type { Diagnosis } from "../../../schema/api.ts";

/** An error is doing harm now, or will without anyone's help. A warning is worth a look. */
export type Finding = Diagnosis["findings"][number];

export function errorsIn(problems: readonly Problem[]): Finding[] {
  return problems.filter(isError).map(({ file, line, cause, fix }) => {
    const place = [file, line].filter(Boolean).join(":");
    return { severity: "error", file, line, cause: place ? `${place}: ${cause}` : cause, fix };
  });
}

const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
] as const;

/** Such as "3 days", rounded down. */
export function roughly(seconds: number): string {
  const [unit, size] = UNITS.find(([, size]) => seconds >= size) ?? ["second", 1];
  const amount = Math.floor(seconds / size);
  return `${amount} ${unit}${amount === 1 ? "" : "s"}`;
}
