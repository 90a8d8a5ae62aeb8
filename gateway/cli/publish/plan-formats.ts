import { styleText } from "node:util";
import { formatRecord } from "../../../engine/records/rdata.ts";
import type { Plan, ZonePlan } from "../../authority/publish/pipeline/plan.ts";
import { describeChange } from "../../authority/publish/publisher.ts";

export function planDiffers({ zones, settingsDiffer }: Plan): boolean {
  return zones.length > 0 || settingsDiffer;
}

export const PLAN_FORMATS = { text: asText, json: asJson, markdown: asMarkdown };

function asText(plan: Plan): string {
  const zones = plan.zones.flatMap((zone) => [
    styleText("bold", heading(zone)),
    ...diffLines(zone).map((line) => styleText(line.startsWith("-") ? "red" : "green", line)),
  ]);
  return [...zones, ...remarks(plan), verdict(plan)].join("\n");
}

/** Each line inside a fence starts with a sign, so no record can close it. */
function asMarkdown(plan: Plan): string {
  const plain = (text: string): string => text.replace(/[\\`*_[\]<>&|~#@!$]/g, "\\$&");
  const zones = plan.zones.flatMap((zone) => {
    const lines = diffLines(zone);
    return [`### ${plain(heading(zone))}`, ...(lines.length > 0 ? [["```diff", ...lines, "```"].join("\n")] : [])];
  });
  const faults = [...plan.held].map(([name, { cause, fix }]) => `${name} is held back: ${cause}; ${fix}`);
  if (plan.broken > 0) faults.push(`zones that did not load: ${plan.broken}; the log says why`);
  const errors = faults.map((fault) => `**Error:** ${plain(fault)}`);
  return [`## DNS: ${verdict(plan)}`, ...errors, ...zones, ...remarks(plan).map(plain)].join("\n\n");
}

function asJson(plan: Plan): string {
  const zones = plan.zones.map((zone) => ({
    name: zone.name,
    change: describeChange(zone),
    serialBefore: zone.before?.contents?.serial ?? null,
    serialAfter: zone.after?.contents?.serial ?? null,
    removed: zone.removed.map((record) => formatRecord(record)),
    added: zone.added.map((record) => formatRecord(record)),
    newSignatures: zone.newSignatures,
  }));
  const { version, settingsDiffer, broken, unseen } = plan;
  const held = [...plan.held].map(([name, { cause, fix }]) => ({ name, cause, fix }));
  const left = [...plan.left].map(([name, reason]) => ({ name, reason }));
  return JSON.stringify({ version, differs: planDiffers(plan), settingsDiffer, zones, held, left, unseen, broken });
}

function heading(zone: ZonePlan): string {
  return `${zone.name} ${describeChange(zone)}${zone.newSignatures > 0 ? `, new signatures: ${zone.newSignatures}` : ""}`;
}

function diffLines({ removed, added }: ZonePlan): string[] {
  return [
    ...removed.map((record) => `- ${formatRecord(record)}`),
    ...added.map((record) => `+ ${formatRecord(record)}`),
  ];
}

function remarks({ settingsDiffer, left, unseen }: Plan): string[] {
  return [
    ...(settingsDiffer ? ["server settings changed"] : []),
    ...[...left].map(([name, reason]) => `${name} is left as it is, since ${reason}`),
    ...unseen.map((name) => `${name} is private, so only the publish token shows its plan`),
  ];
}

function verdict(plan: Plan): string {
  return `publishing would ${planDiffers(plan) ? "replace" : "not change"} version ${plan.version}`;
}
