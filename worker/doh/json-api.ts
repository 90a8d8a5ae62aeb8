// Queries as URL parameters, with the names that Google's and Cloudflare's resolvers use.

import { parseName } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import { Class, EdnsOption, Flag, Opcode, Rcode } from "../../engine/protocol.ts";
import { parseType } from "../../engine/records/types.ts";
import { parseClientSubnet } from "../../engine/wire/edns-options.ts";
import { freshnessOf } from "../../engine/wire/freshness.ts";
import { formatJson } from "../../engine/wire/json.ts";
import { DEFAULT_PAYLOAD, decodeMessage, encodeMessage } from "../../engine/wire/message.ts";
import { ANY_ORIGIN, accepts, DNS_MESSAGE, type DohQuery, type HttpReply, refusal } from "./http.ts";
import { cacheControl, NOT_A_QUERY, wireReply } from "./wire-format.ts";

const DNS_JSON = "application/dns-json";
const JSON_TYPE = "application/json";

/** A name of 255 bytes with every byte escaped is shorter. */
const MAX_PARAMETER_LENGTH = 1024;

export function acceptsJson(accept: string | undefined): boolean {
  return accepts(accept, DNS_JSON) || accepts(accept, JSON_TYPE);
}

export function jsonQuery(parameters: URLSearchParams, accept: string | undefined): DohQuery | HttpReply {
  try {
    const message = buildQuery(parameters);
    const format = parameters.get("ct");
    if (format === DNS_MESSAGE) return { message, respond: wireReply };
    const mediaType = (format ?? accept)?.toLowerCase().includes(DNS_JSON) ? DNS_JSON : JSON_TYPE;
    return { message, respond: (reply, personal = false) => jsonReply(reply, personal, mediaType) };
  } catch (error) {
    if (error instanceof InputError) return refusal(400, error.message);
    throw error;
  }
}

function buildQuery(parameters: URLSearchParams): Uint8Array {
  const name = read(parameters, "name");
  if (!name) throw new InputError({ cause: "the name parameter is missing", fix: "add ?name=example.com" });
  const subnet = read(parameters, "edns_client_subnet");
  return encodeMessage({
    id: 0,
    opcode: Opcode.QUERY,
    // RFC 6840 §5.7: AD in a query asks a validating upstream to report its verdict.
    flags: Flag.RD | Flag.AD | (readSwitch(parameters, "cd") ? Flag.CD : 0),
    rcode: Rcode.NOERROR,
    questions: [{ name: parseName(name), type: readType(parameters), class: Class.IN }],
    edns: {
      payload: DEFAULT_PAYLOAD,
      version: 0,
      dnssecOk: readSwitch(parameters, "do"),
      options: subnet ? [{ code: EdnsOption.CLIENT_SUBNET, data: parseClientSubnet(subnet) }] : [],
    },
  });
}

function read(parameters: URLSearchParams, key: string): string {
  const text = parameters.get(key) ?? "";
  if (text.length <= MAX_PARAMETER_LENGTH) return text;
  throw new InputError({ cause: `the ${key} parameter is over ${MAX_PARAMETER_LENGTH} characters`, fix: "shorten it" });
}

function readType(parameters: URLSearchParams): number {
  const text = read(parameters, "type") || "A";
  const type = /^\d+$/.test(text) ? Number(text) : parseType(text);
  if (type !== undefined && type >= 1 && type <= 65535) return type;
  throw new InputError({ cause: `type "${text}" is unknown`, fix: "give a name such as AAAA, or 1 to 65535" });
}

function readSwitch(parameters: URLSearchParams, key: string): boolean {
  const text = read(parameters, key);
  if (/^(?:1|true)$/i.test(text)) return true;
  if (/^(?:0|false|)$/i.test(text)) return false;
  throw new InputError({ cause: `${key}="${text}" is neither on nor off`, fix: "give 1, true, 0 or false" });
}

function jsonReply(reply: Uint8Array | undefined, personal: boolean, mediaType: string): HttpReply {
  if (!reply) return NOT_A_QUERY;
  const headers = {
    "content-type": mediaType,
    "cache-control": cacheControl(freshnessOf(reply), personal),
    "access-control-allow-origin": ANY_ORIGIN,
    "x-content-type-options": "nosniff",
    vary: "Accept",
  };
  try {
    return { status: 200, headers, body: `${formatJson(decodeMessage(reply))}\n` };
  } catch (error) {
    // A forwarded reply is another server's work.
    if (error instanceof InputError) return refusal(502, error.message);
    throw error;
  }
}
