import { existsSync } from "node:fs";
import { Command } from "commander";
import { canonicalText, parseName } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import { Type } from "../../engine/protocol.ts";
import { withConfigFile } from "./control/options.ts";

const EXAMPLE = `
Example:
  sheetbend keygen signing.pem
  export SHEETBEND_SIGNING_KEY="$(cat signing.pem)"
  sheetbend publish
  sheetbend ds`;

/** For a pipeline's keys. Those of a gateway are `sheetbend keys`' work. */
export function signingKeyCommands(): Command[] {
  return [
    new Command("keygen")
      .description("make a key for publish to sign with, in a file that only you read and git ignores")
      .argument("[file]", "where to write it", "signing.pem")
      .addHelpText("after", EXAMPLE)
      .action(makeKey),
    withConfigFile(new Command("ds"))
      .description("print the DS records of SHEETBEND_SIGNING_KEY, for the registrar")
      .argument("[zones...]", "only these, in place of all that have dnssec-signing")
      .option("--dnskey", "print the DNSKEY records, which some registrars ask for instead")
      .addHelpText("after", EXAMPLE)
      .action(printDs),
  ];
}

async function makeKey(file: string): Promise<void> {
  if (existsSync(file)) throw new InputError({ cause: `${file} exists`, fix: "name another file for a second key" });
  const { generateKeyPairSync } = await import("node:crypto");
  const { writeSecret } = await import("./deploy/tokens.ts");
  // RFC 8624 §3.1 recommends ECDSA P-256.
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  await writeSecret(file, privateKey.export({ type: "pkcs8", format: "pem" }).toString());
  console.log("Keep a copy somewhere safe, and put its contents in SHEETBEND_SIGNING_KEY.");
}

async function printDs(names: string[], options: { config: string; dnskey?: boolean }): Promise<void> {
  const { formatRecord } = await import("../../engine/records/rdata.ts");
  const { listZones } = await import("../authority/provider/list-zones.ts");
  const { openPipeline } = await import("../authority/publish/pipeline/open.ts");
  const { dnskeyFor, KEY_VARIABLE, keysInEnvironment } = await import("../authority/publish/pipeline/signing-keys.ts");
  const { dsRdata } = await import("../zone/dnssec/ds.ts");
  const keys = keysInEnvironment();
  if (keys.length === 0) {
    const fix = "set it, or for a gateway's keys run `sheetbend keys ZONE ds`";
    throw new InputError({ cause: `${KEY_VARIABLE} is not set`, fix });
  }
  const { zones } = await listZones(openPipeline(options.config).config);
  const signed = new Map(
    zones.flatMap(({ config }) => (config["dnssec-signing"] ? [[canonicalText(config.domain), config]] : [])),
  );
  // A DS for a zone that is not signed takes it off the air.
  const fix = "set dnssec-signing: on, and publish before you give the registrar a DS";
  if (signed.size === 0) throw new InputError({ cause: "no zone is signed", fix });
  for (const name of names.length > 0 ? names.map((text) => canonicalText(parseName(text))) : signed.keys()) {
    const zone = signed.get(name);
    if (!zone) throw new InputError({ cause: `${name} is not a signed zone of the config`, fix });
    const { domain: owner, "dnssec-policy": policy } = zone;
    for (const dnskey of keys.map((key) => dnskeyFor(key, policy))) {
      const [type, rdata] = options.dnskey
        ? [Type.DNSKEY, dnskey]
        : [Type.DS, dsRdata(owner, dnskey, policy["cds-digest-type"])];
      console.log(formatRecord({ owner, type, ttl: 3600, rdata }));
    }
  }
}
