import type { Problem } from "../../../../schema/api.ts";
import { sentence } from "./format.ts";

const PATIENCE_MS = 15_000;
/** For what may wait for a large zone's commit, or for every secondary. */
export const LONG_PATIENCE_MS = 300_000;

type Query = Record<string, string | number | undefined>;

/** The server has said no. Any other error means that it has said nothing. */
export class Refused extends Error {
  readonly status: number;
  readonly field: string | undefined;

  constructor(status: number, { cause, fix, field }: Problem) {
    super(`${sentence(cause)}; ${fix}.`);
    this.status = status;
    this.field = field;
  }
}

/** The token is kept for this tab alone, and never goes into a URL or a cookie. */
async function call<Reply>(path: string, request: RequestInit): Promise<Reply> {
  const headers = { authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(`api/v1/${path}`, { ...request, headers });
  if (!response.ok) throw new Refused(response.status, await response.json());
  return response.status === 204 ? (undefined as Reply) : response.json();
}

export function get<Reply>(path: string, query: Query = {}, signal = AbortSignal.timeout(PATIENCE_MS)): Promise<Reply> {
  const given = Object.entries(query).flatMap(([name, value]) => ((value ?? "") === "" ? [] : [[name, `${value}`]]));
  return call(`${path}?${new URLSearchParams(given)}`, { signal });
}

export function send<Reply>(method: "POST" | "PATCH", path: string, body?: object): Promise<Reply> {
  return call(path, { method, body: JSON.stringify(body), signal: AbortSignal.timeout(LONG_PATIENCE_MS) });
}

/** A `get` of which only the newest counts: it gives up the one before, which then resolves with undefined. */
export function newestOnly<Reply>(path: string): (query?: Query) => Promise<Reply | undefined> {
  let newest: AbortController | undefined;
  return async (query) => {
    newest?.abort();
    newest = new AbortController();
    const { signal } = newest;
    try {
      return await get<Reply>(path, query, AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]));
    } catch (error) {
      if (signal.aborted) return undefined;
      throw error;
    }
  };
}

/** The root is "@", since a browser takes a dot out of a path. */
export function zonePath(name: string): string {
  return `zones/${name === "." ? "@" : encodeURIComponent(name)}`;
}
