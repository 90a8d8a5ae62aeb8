import { readFile } from "node:fs/promises";
import { InputError } from "../../../engine/problem.ts";
import type { Status } from "../../../schema/api.ts";
import { replaceFile } from "../../platform/files/durable.ts";
import { refuseNewer } from "../../platform/state/json-file.ts";
import { errorCode, systemProblem } from "../../platform/system-error.ts";

/** Eagle's four figures. TLS and HTTPS count as TCP. */
export type Totals = Status["totals"];

const FORMAT = 1;

/** The XML names, and their order, are Eagle DNS's. */
const FIGURES = [
  { figure: "tcpQueries", yaml: "tcp-queries", xml: "TCPQueryCount" },
  { figure: "udpQueries", yaml: "udp-queries", xml: "UDPQueryCount" },
  { figure: "tcpRejected", yaml: "tcp-rejected", xml: "RejectedTCPConnections" },
  { figure: "udpRejected", yaml: "udp-rejected", xml: "RejectedUDPConnections" },
] as const;

export function writeTotals(path: string, form: "yaml" | "xml", totals: Totals): Promise<void> {
  const lines =
    form === "yaml"
      ? [`format: ${FORMAT}`, ...FIGURES.map(({ figure, yaml }) => `${yaml}: ${totals[figure]}`)]
      : [
          '<?xml version="1.0" encoding="UTF-8"?>',
          `<Statistics format="${FORMAT}">`,
          ...FIGURES.map(({ figure, xml }) => `  <${xml}>${totals[figure]}</${xml}>`),
          "</Statistics>",
        ];
  return replaceFile(path, `${lines.join("\n")}\n`);
}

/** Reads either form. Undefined when there is no file yet. */
export async function readTotals(path: string): Promise<Totals | undefined> {
  let text: string;
  try {
    text = (await readFile(path, "utf8")).trim();
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw systemProblem(`cannot read ${path}`, error);
  }
  if (text === "") return undefined;
  const form = text.startsWith("<") ? "xml" : "yaml";
  const fields: Record<string, unknown> = Object(await parse(text, form).catch(() => undefined));
  // Eagle's own files have no format.
  refuseNewer(path, Number(fields.format ?? FORMAT), FORMAT);
  const totals = { udpQueries: 0, tcpQueries: 0, udpRejected: 0, tcpRejected: 0 };
  for (const names of FIGURES) {
    const value = fields[names[form]];
    if (typeof value !== "number" || !Number.isSafeInteger(value) || value < 0) {
      throw new InputError({
        cause: `${path} has no count for ${names[form]}`,
        fix: "mend the file, or move it away to start from 0",
      });
    }
    totals[names.figure] = value;
  }
  return totals;
}

async function parse(text: string, form: "yaml" | "xml"): Promise<unknown> {
  if (form === "yaml") return (await import("yaml")).parse(text);
  const { XMLParser } = await import("fast-xml-parser");
  const parser = new XMLParser({ ignoreAttributes: false, attributeNamePrefix: "", processEntities: false });
  return parser.parse(text).Statistics;
}
