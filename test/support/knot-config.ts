import { type Place, type Setup, zoneFileName } from "./name-server.ts";

const TEMPLATE_SECTION = /^template:.*\n(?:[ \t#-].*\n|\n)*/gm;

/** A whole knot.conf, for knotd or for us, that keeps every file inside `directory`. */
export function knotConfig({ config = "", zones = {} }: Setup, { directory, port }: Place): string {
  const storage = `storage: "${directory}"`;
  const templates = `${config}\n`.match(TEMPLATE_SECTION) ?? [];
  const hasDefaultTemplate = templates.some((section) => /- id: "?default"?\s/.test(section));
  const zoneEntries = Object.keys(zones).map(
    (domain) => `  - domain: "${domain}"\n    file: "${zoneFileName(domain)}"`,
  );
  return [
    `server:\n    listen: 127.0.0.1@${port}\n    rundir: "${directory}"\n    udp-workers: 1`,
    `database:\n    ${storage}`,
    /^log:/m.test(config) ? "" : "log:\n  - target: stderr\n    any: info",
    hasDefaultTemplate ? "" : `template:\n  - id: default\n    ${storage}`,
    // Templates do not inherit, so each needs the directory.
    `${config}\n`.replace(TEMPLATE_SECTION, (section) => section.replace(/^( *)- id:.*$/gm, `$&\n$1  ${storage}`)),
    /^zone:/m.test(config) || zoneEntries.length === 0 ? "" : `zone:\n${zoneEntries.join("\n")}`,
    "",
  ].join("\n");
}
