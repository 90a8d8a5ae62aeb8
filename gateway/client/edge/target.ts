import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { resolve } from "node:path";
import { InputError } from "../../../engine/problem.ts";
import type { Config, Provider } from "../../../schema/config/config.ts";
import { checkToken, readTokenFile } from "../../platform/files/token.ts";
import { EdgeClient, type EdgeTarget } from "./client.ts";
import { EdgeReader, type EdgeView } from "./reader.ts";

const TOKEN_VARIABLE = "SHEETBEND_PUBLISH_TOKEN";
const READ_TOKEN_VARIABLE = "SHEETBEND_READ_TOKEN";

/** The edge that the config names. The token is read on every call, so a new one needs no restart. */
export function edgeTarget({ edge }: Config): EdgeTarget {
  if (!edge.url) throw new InputError({ cause: "the config names no edge", fix: "add an edge section with its url" });
  return { url: edge.url, token: publishToken(edge["token-file"]) };
}

/** For work that only reads. The publish token is preferred where there is one, since an older Worker takes that too. */
export function edgeView(config: Config, signal?: AbortSignal): EdgeView {
  const { url, "token-file": file } = config.edge;
  const mayPublish = process.env[TOKEN_VARIABLE]?.trim() || (file && existsSync(file));
  const token = mayPublish ? undefined : readToken();
  return url && token ? new EdgeReader({ url, token }, signal) : new EdgeClient(edgeTarget(config), signal);
}

/** The edge that a provider of type `edge` follows. */
export function mirrorTarget({ url = "", "token-file": file }: Provider): EdgeTarget {
  const token = readToken(file);
  if (token) return { url, token };
  const cause = file === undefined ? "there is no read token" : `${file} holds no read token`;
  throw new InputError({
    cause,
    fix: `put the Worker's in ${READ_TOKEN_VARIABLE}, or in a file that token-file names`,
  });
}

/** For reading alone: the read token from `file` or else the environment, if there is one. */
function readToken(file?: string): string | undefined {
  const fix = `save the Worker's read token there, or set ${READ_TOKEN_VARIABLE}`;
  const text =
    file === undefined ? process.env[READ_TOKEN_VARIABLE] : readTokenFile(file, "the read token's file", fix);
  // Where the value is the Worker's whole secret, any of its tokens will do.
  const token = text?.match(/[^\s,]+/)?.[0];
  return token && checkToken(token, "the read token");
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
