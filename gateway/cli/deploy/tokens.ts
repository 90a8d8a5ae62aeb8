import { randomBytes } from "node:crypto";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { InputError } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { replaceFile } from "../../platform/files/durable.ts";
import { checkToken, readTokenFile } from "../../platform/files/token.ts";

interface Token {
  /** Of the Worker's secret, and of the environment variable that wins over the file. */
  readonly name: string;
  readonly file: string;
  readonly value: string | undefined;
}

export type Tokens = Readonly<Record<"publish" | "read", Token>>;

export function tokensOf({ edge }: Config, configPath: string): Tokens {
  const token = (name: string, file: string): Token => {
    const text = process.env[name]?.trim() || (existsSync(file) && readTokenFile(file, file, "make it readable"));
    return { name, file, value: text ? checkToken(text, name) : undefined };
  };
  const beside = (file: string): string => resolve(dirname(configPath), file);
  return {
    publish: token("SHEETBEND_PUBLISH_TOKEN", edge["token-file"] ?? beside("publish.token")),
    read: token("SHEETBEND_READ_TOKEN", beside("read.token")),
  };
}

/** The secrets that the Worker is to be given. A new one is on disk first, so that no failure loses it. */
export async function tokensToUpload(
  { publish, read }: Tokens,
  atWorker: readonly string[],
  worker: string,
  replace: boolean,
): Promise<Record<string, string>> {
  const lacking = [publish, read].filter(({ name }) => replace || !atWorker.includes(name));
  if (publish.value === undefined && !lacking.includes(publish)) {
    throw new InputError({
      cause: `the account has a Worker ${worker}, and its publish token is not here`,
      fix: `put the token in ${relative(".", publish.file)} or ${publish.name}; if that Worker is another project's, change the name in wrangler.toml; if the token is lost, add --replace-tokens`,
    });
  }
  const secrets: Record<string, string> = {};
  for (const token of lacking) secrets[token.name] = token.value ?? (await makeToken(token));
  return secrets;
}

async function makeToken({ name, file }: Token): Promise<string> {
  if (process.env.GITHUB_ACTIONS) {
    throw new InputError({
      cause: `${name} is not set, and a token made here would be lost with the runner`,
      fix: "give the repository that secret, from `openssl rand -hex 32`",
    });
  }
  const token = randomBytes(32).toString("hex");
  await writeSecret(file, `${token}\n`);
  return token;
}

/** Writes a file that only its owner reads and git ignores. */
export async function writeSecret(file: string, text: string): Promise<void> {
  await replaceFile(file, text, { mode: 0o600 });
  const [list, name] = [join(dirname(file), ".gitignore"), basename(file)];
  const ignored = existsSync(list) ? readFileSync(list, "utf8") : "";
  if (!ignored.split(/\r?\n/).some((line) => line === `/${name}` || line === name.replace(/^.*\./, "*.")))
    appendFileSync(list, `${/[^\n]$/.test(ignored) ? "\n" : ""}/${name}\n`);
  console.log(`wrote ${relative(".", file)}`);
}
