import { randomBytes } from "node:crypto";
import { canonicalText, formatName, parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { type Config, zoneFromTemplate } from "../../../schema/config/config.ts";
import { KeyDatabase } from "../../authority/dnssec/keys/database.ts";
import { KeyRing, keyPolicyOf } from "../../authority/dnssec/keys/key-ring.ts";
import { defaultConfigPath } from "../../platform/config/default-path.ts";
import type { StorageOptions } from "../stored/config.ts";
import { storageConfig } from "../stored/config.ts";
import { ACTIONS } from "./actions.ts";
import { actAsServer } from "./identity.ts";
import type { ListStyle } from "./list.ts";
import { VERBS, type Verb } from "./verbs.ts";

export interface KeysOptions extends StorageOptions, ListStyle {
  readonly list?: boolean;
  readonly tsig?: boolean;
}

/** RFC 8945 §8: a secret is at least as long as the hash. */
const TSIG_BITS = { md5: 128, sha1: 160, sha224: 224, sha256: 256, sha384: 384, sha512: 512 };

/** Returns the lines to print. */
export async function runKeys(words: readonly string[], options: KeysOptions, now: number): Promise<string[]> {
  if (options.tsig) return tsigKey(words);
  const [zone, verb, ...args] = words;
  const isForKeystore = verb === "keystore-test" || verb === "keystore-bench";
  const known = options.list || isForKeystore ? undefined : checkedVerb(verb, args);
  const config = await configFor(options);
  // The code may be closed to the server's user.
  const checks = isForKeystore && (await import("./keystore-checks.ts"));
  actAsServer(config);
  if (checks)
    return verb === "keystore-test" ? checks.testKeystore(config, zone) : checks.benchKeystore(config, zone, args[0]);
  const database = new KeyDatabase(config.database["kasp-db"], config.knotPlaces.keys);
  try {
    if (!known)
      return options.json ? [JSON.stringify(database.zones(), undefined, options.asKeymgr ? 2 : 0)] : database.zones();
    const origin = parseName(zone);
    const settings = config.zone.get(canonicalText(origin)) ?? zoneFromTemplate(config, origin);
    const ring = new KeyRing(database, settings.domain, keyPolicyOf(settings));
    return await ACTIONS[known]({ ring, args, now, config, style: options });
  } finally {
    await database.close();
  }
}

function checkedVerb(word: string | undefined, args: readonly string[]): Verb {
  const verb = Object.keys(VERBS).find((name): name is Verb => name === word?.toLowerCase());
  if (!verb) {
    const cause = word === undefined ? "a zone and a verb are needed" : `"${word}" is not a verb`;
    throw new InputError({ cause, fix: "write ZONE VERB, as `sheetbend keys --help` shows" });
  }
  const [syntax] = VERBS[verb];
  const parameters = syntax.split(" ").filter(Boolean);
  const least = parameters.filter((parameter) => !parameter.startsWith("[")).length;
  if (args.length >= least && (args.length <= parameters.length || syntax.includes("..."))) return verb;
  throw new InputError({ cause: `${verb} takes ${syntax || "no arguments"}`, fix: "see `sheetbend keys --help`" });
}

function configFor(options: KeysOptions): Promise<Config> {
  const named = options.config ?? options.confdb;
  if (options.dir === undefined ? (named ?? defaultConfigPath()) === undefined : named !== undefined) {
    throw new InputError({ cause: "it is not clear where the keys are", fix: "give either -c FILE or -D DIRECTORY" });
  }
  return storageConfig(options, "kasp-db");
}

function tsigKey([name, algorithm = "hmac-sha256", size, ...others]: readonly string[]): string[] {
  const hash = Object.entries(TSIG_BITS).find(([known]) => `hmac-${known}` === algorithm.toLowerCase());
  const bits = Number(size ?? hash?.[1]);
  if (name === undefined || others.length > 0 || !hash || !Number.isInteger(bits) || bits < 128 || bits > 4096) {
    const algorithms = Object.keys(TSIG_BITS).map((known) => `hmac-${known}`);
    throw new InputError({
      cause: "--tsig takes NAME [ALGORITHM [BITS]]",
      fix: `use one of ${algorithms.join(", ")}, and 128 to 4096 bits`,
    });
  }
  const id = formatName(parseName(name)).replace(/(?<=.)\.$/, "");
  const secret = randomBytes(Math.ceil(bits / 8)).toString("base64");
  const entry = [`  - id: ${id}`, `    algorithm: hmac-${hash[0]}`, `    secret: ${secret}`];
  return [`# hmac-${hash[0]}:${id}:${secret}`, "key:", ...entry];
}
