import { hostname } from "node:os";
import { resolve } from "node:path";
import { InputError } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { checkToken, readTokenFile } from "../../platform/files/token.ts";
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
  const fix = `save the Worker's token there, or set ${TOKEN_VARIABLE}`;
  const token = process.env[TOKEN_VARIABLE]?.trim() || (file && readTokenFile(file, "edge.token-file", fix));
  if (token) return checkToken(token, "the publish token");
  throw new InputError({ cause: "there is no publish token", fix: `put it in edge.token-file or ${TOKEN_VARIABLE}` });
}
