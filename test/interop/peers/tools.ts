import { readFileSync } from "node:fs";
import { join } from "node:path";
import { zoneFileName } from "../../support/name-server.ts";
import { outputOf } from "../../support/program.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import type { Target } from "../../support/transports.ts";

const at = ({ host = "127.0.0.1", port }: Target) => [`@${host}`, "-p", `${port}`];

export function dig(server: Target, ...args: string[]): Promise<string> {
  return outputOf(["dig", "-r", ...at(server), ...args]);
}

export function kdig(server: Target, ...args: string[]): Promise<string> {
  return outputOf(["kdig", ...at(server), ...args]);
}

/** Heeds no .curlrc and no proxy variable. */
export function curl(...args: string[]): Promise<string> {
  return outputOf(["curl", "--disable", "--noproxy", "*", "--silent", "--show-error", "--max-time", "20", ...args]);
}

/** The zone as Knot signs it with new keys. `policy` holds options of a Knot policy, such as `{ nsec3: "on" }`. */
export async function signWithKnot(domain: string, text: string, policy: Record<string, unknown> = {}) {
  const file = zoneFileName(domain);
  const directory = scratchDirectory({ [file]: text, "signed/.keep": "" });
  const config = `database:
    storage: "${directory}"
policy:
  - id: signer
${Object.entries(policy)
  .map(([option, value]) => `    ${option}: ${value}\n`)
  .join("")}zone:
  - domain: "${domain}"
    storage: "${directory}"
    file: "${file}"
    dnssec-signing: on
    dnssec-policy: signer
`;
  const configPath = join(scratchDirectory({ "knot.conf": config }), "knot.conf");
  await outputOf(["kzonesign", "-c", configPath, "-o", join(directory, "signed"), domain]);
  return readFileSync(join(directory, "signed", file), "utf8");
}
