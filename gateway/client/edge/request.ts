import { readUpTo } from "../../../engine/bytes.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { type Refusal, refusalShape } from "../../../schema/edge/protocol.ts";
import { parseJson } from "../../../schema/edge/shape.ts";

const REQUEST_TIMEOUT_MS = 60_000;
/** Above the largest read of pages. */
const MAX_REPLY_BYTES = 32 * 1024 * 1024;

const OUT_OF_CPU = "try again, and if it lasts check in the Worker's metrics whether it ran out of CPU time";

export interface EdgeTarget {
  readonly url: string;
  readonly token: string;
}

export class EdgeError extends InputError {
  /** Undefined when no reply came. */
  readonly status: number | undefined;

  constructor(refusal: Refusal, status?: number) {
    super(refusal);
    this.status = status;
  }

  /** Another publisher or the collector got in between. Starting again from the new head settles it. */
  get overtaken(): boolean {
    return this.status === 409;
  }

  /** Cloudflare's error 1102 comes as a 503 that is not the Worker's. A smaller request may pass. */
  get mayBeOutOfCpu(): boolean {
    return this.fix === OUT_OF_CPU && !this.isNotRouted;
  }

  get databaseIsFull(): boolean {
    return this.status === 507;
  }

  /** Cloudflare's own 52x and 530: it has no route to the Worker, or no certificate for its name. */
  get isNotRouted(): boolean {
    return this.status !== undefined && this.status >= 520 && this.status <= 530;
  }

  get mayPass(): boolean {
    return this.status === undefined || this.status === 429 || this.status >= 500;
  }
}

interface EdgeRequest {
  readonly body?: string | Uint8Array<ArrayBuffer>;
  readonly headers?: Record<string, string>;
  readonly signal?: AbortSignal;
}

export interface EdgeReply extends Pick<Response, "status" | "headers"> {
  readonly bytes: Uint8Array;
}

/** One exchange with the Worker. Throws an EdgeError unless the status is a success, or 304. */
export async function askEdge({ url, token }: EdgeTarget, path: string, request: EdgeRequest): Promise<EdgeReply> {
  const { body, headers, signal } = request;
  let reply: EdgeReply;
  try {
    const response = await fetch(new URL(path, url), {
      method: body === undefined ? "GET" : "POST",
      body,
      headers: { ...headers, authorization: `Bearer ${token}` },
      redirect: "manual",
      signal: AbortSignal.any([AbortSignal.timeout(REQUEST_TIMEOUT_MS), ...(signal ? [signal] : [])]),
    });
    reply = {
      status: response.status,
      headers: response.headers,
      bytes: await readUpTo(MAX_REPLY_BYTES, response.body),
    };
    if (reply.bytes.length > MAX_REPLY_BYTES) throw new Error("its reply is over 32 MiB");
  } catch (error) {
    const why = messageOf(error instanceof Error && error.cause ? error.cause : error);
    throw new EdgeError({
      cause: `the edge at ${url} cannot be reached: ${why}`,
      fix: "check the URL and the network",
    });
  }
  const { status, bytes } = reply;
  if (status >= 300 && status !== 304) throw new EdgeError(refusalIn(bytes, url, status), status);
  return reply;
}

function refusalIn(reply: Uint8Array, url: string, status: number): Refusal {
  try {
    const { cause, fix } = parseJson(new TextDecoder().decode(reply), "a refusal", refusalShape);
    return { cause: cause.replace(/\p{Cc}/gu, " "), fix: fix.replace(/\p{Cc}/gu, " ") };
  } catch {
    return { cause: `${url} answered with HTTP status ${status}`, fix: fixFor(status) };
  }
}

/** Cloudflare answers in the Worker's place when that is past a limit of its plan (its errors 1027 and 1102). */
function fixFor(status: number): string {
  if (status === 429) return "check the Worker's daily request limit, and any rate limit in front of it";
  if (status >= 500) return OUT_OF_CPU;
  return "check that edge.url is the address of the Sheetbend Worker, and that it is deployed";
}
