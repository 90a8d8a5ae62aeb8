import { readFileSync } from "node:fs";
import { hostname } from "node:os";
import { resolve } from "node:path";
import { InputError, messageOf } from "../../engine/problem.ts";
import type { Config } from "../../schema/config/config.ts";
import type { EdgeTarget } from "./client.ts";

const TOKEN_VARIABLE = "SHEETBEND_PUBLISH_TOKEN";

/** The edge that the config names. The token is read on every call, so a new one needs no restart. */
export function edgeTarget({ edge }: Config): EdgeTarget {
  if (!edge.url) throw new InputError({ cause: "the config names no edge", fix: "add an edge section with its url" });
  return { url: edge.url, token: publishToken(edge["token-file"]) };
}

export function publisherId({ edge }: Config, configPath: string): string {
  return edge.id || `${hostname()}:${resolve(configPath)}`;
}

function publishToken(file: string | undefined): string {
  const token = (process.env[TOKEN_VARIABLE] || (file ? readTokenFile(file) : "")).trim();
  if (token === "") {
    throw new InputError({ cause: "there is no publish token", fix: `put it in edge.token-file or ${TOKEN_VARIABLE}` });
  }
  // fetch would refuse such a header too, but with the token in its message.
  if (/[^ -~]/.test(token)) {
    throw new InputError({ cause: "the publish token is not one line of ASCII", fix: "keep nothing else in its file" });
  }
  return token;
}

function readTokenFile(file: string): string {
  try {
    const bytes = readFileSync(file);
    // PowerShell's `>` writes UTF-16.
    return new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : "utf-8").decode(bytes);
  } catch (error) {
    const fix = `save the Worker's token there, or set ${TOKEN_VARIABLE}`;
    throw new InputError({ cause: `edge.token-file cannot be read: ${messageOf(error)}`, fix });
  }
}
