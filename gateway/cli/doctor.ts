import { styleText } from "node:util";
import { Command } from "commander";
import type { ControlTarget } from "../admin/control/client.ts";
import { oneLine } from "../platform/log/log.ts";
import { withSocketOptions } from "./control/options.ts";

const HELP = `
Exit code: 0 if all is well, 1 for warnings, 2 for an error.

Example:
  sheetbend doctor -c /etc/knot/knot.conf`;

export function doctorCommand(): Command {
  return withSocketOptions(new Command("doctor"))
    .description("look for trouble with signatures, parents, secondaries, the edge and secrets")
    .option("--json", "print the findings as JSON")
    .addHelpText("after", HELP)
    .action(doctor);
}

async function doctor(options: ControlTarget & { json?: boolean }): Promise<void> {
  const { consult } = await import("../admin/doctor/consult.ts");
  const { roughly } = await import("../admin/doctor/finding.ts");
  const { findings, signaturesExpireIn } = await consult(options);
  const lines = findings.map(({ severity, zone, cause, fix }) => {
    const label = styleText(severity === "error" ? "red" : "yellow", severity);
    return `${label}: ${oneLine(`${zone ? `[${zone}] ` : ""}${cause}; ${fix}`)}`;
  });
  if (!options.json && signaturesExpireIn !== undefined && signaturesExpireIn > 0)
    console.log(`the first signature at the edge expires in ${roughly(signaturesExpireIn)}`);
  console.log(options.json ? JSON.stringify({ findings, signaturesExpireIn }) : lines.join("\n") || "no trouble found");
  process.exitCode = findings.some(({ severity }) => severity === "error")
    ? 2
    : Number(findings.some(({ severity }) => severity === "warning"));
}
