// A reply in the JSON form that Google's and Cloudflare's resolvers made common. No RFC defines it.

import { formatName } from "../name.ts";
import { EdnsOption, Flag } from "../protocol.ts";
import { formatRdata } from "../records/rdata.ts";
import { formatExtendedError, readClientSubnet } from "./edns-options.ts";
import type { Message, MessageRecord } from "./message.ts";

export function formatJson(reply: Message): string {
  const has = (flag: number): boolean => (reply.flags & flag) !== 0;
  const options = (wanted: number): Uint8Array[] =>
    (reply.edns?.options ?? []).filter(({ code }) => code === wanted).map(({ data }) => data);
  const [subnet] = options(EdnsOption.CLIENT_SUBNET).map(readClientSubnet);
  return JSON.stringify({
    Status: reply.rcode,
    AA: has(Flag.AA),
    TC: has(Flag.TC),
    RD: has(Flag.RD),
    RA: has(Flag.RA),
    AD: has(Flag.AD),
    CD: has(Flag.CD),
    Question: reply.questions.map(({ name, type }) => ({ name: formatName(name), type })),
    Answer: unlessEmpty(reply.answers.map(jsonRecord)),
    Authority: unlessEmpty(reply.authorities.map(jsonRecord)),
    Additional: unlessEmpty(reply.additionals.map(jsonRecord)),
    edns_client_subnet: subnet && `${subnet.address}/${subnet.scope}`,
    Comment: unlessEmpty(options(EdnsOption.EXTENDED_ERROR).map((data) => `EDE: ${formatExtendedError(data)}`)),
  });
}

function jsonRecord({ owner, type, ttl, rdata }: MessageRecord): object {
  return { name: formatName(owner), type, TTL: ttl, data: formatRdata(type, rdata) };
}

function unlessEmpty<T>(list: T[]): T[] | undefined {
  return list.length > 0 ? list : undefined;
}
