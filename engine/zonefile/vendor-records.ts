// What other servers and DNS hosts put in a zone file that is no record of the DNS.

import { formatName, type Name } from "../name.ts";
import { InputError } from "../problem.ts";
import { Mnemonics } from "../records/mnemonics.ts";
import type { Tokens } from "../records/tokens.ts";

/** Windows stamps a record that was registered dynamically, for its scavenging. */
const AGE = /^\[AGE:\d+\]$/i;
const WINDOWS_ONLY = /^(WINS|WINSR|WINS-R)$/i;
const WEB_REDIRECT = /^(URL|URL30[12]|FRAME|HTTPRED|WEBFWD|REDIRECT|FWD|WR)$/i;
const COMMENT_STARTS = new Mnemonics({ cf_: 1, AWS: 1 });
const OPEN_BRACKET = 0x5b;
const HEAD_BYTES = 4096;

/** Whether the token last taken is a Windows time stamp. */
export function isAgeStamp(tokens: Tokens): boolean {
  return tokens.bytes[tokens.start] === OPEN_BRACKET && AGE.test(tokens.text());
}

/** For an unknown type in the token last taken. True if the entry is to be skipped. Throws if the fix is known. */
export function skipVendorRecord(tokens: Tokens, owner: Name | undefined): boolean {
  const word = tokens.text().toUpperCase();
  if (WINDOWS_ONLY.test(word)) {
    tokens.warn(`${word} makes Windows ask a WINS server, and was skipped`, "add records for the names that need it");
    return true;
  }
  if (WEB_REDIRECT.test(word)) {
    throw tokens.refuse(
      "is a DNS host's web redirect, not a record",
      "write the address of a web server that redirects",
    );
  }
  // cli53 writes AWS ALIAS TYPE TARGET ZONE-ID EVALUATE-HEALTH.
  const [first, type = "", awsTarget, zoneId] = tokens.upcoming(4);
  const isRoute53 = word === "AWS" && first?.toUpperCase() === "ALIAS";
  const target = isRoute53 ? awsTarget : word === "ANAME" ? first : undefined;
  if (target === undefined) return false;
  const cause = isRoute53 ? "AWS ALIAS is Route 53's own, not a record" : "ANAME is a DNS host's own, not a record";
  if (isRoute53 && !/^(A|AAAA)$/i.test(type)) {
    const fix = type.toUpperCase() === "CNAME" ? `write CNAME ${target}` : `copy the ${type} records of ${target} here`;
    throw new InputError({ cause, fix });
  }
  const isFull = isRoute53 && zoneId !== "$self" && !target.endsWith(".");
  const line = `${owner ? formatName(owner) : "@"} ALIAS ${target}${isFull ? "." : ""}`;
  throw new InputError({ cause, fix: `write "${line}", once for both A and AAAA` });
}

/** Warns, once for each kind, of what an export says in its comments and in its TTLs. */
export class ExportNotes {
  private readonly told = new Set<string>();

  comment(tokens: Tokens): void {
    const start = tokens.commentAt + "; ".length;
    if (COMMENT_STARTS.find(tokens.bytes, start, start + 3) === undefined) return;
    const comment = tokens.restOfLine;
    if (comment.includes("cf-proxied:true") && this.isFirst("proxied")) {
      const cause = "records tagged cf-proxied:true hid behind Cloudflare's proxy, and are served as written here";
      tokens.warn(cause, "check that they may be public, and remove the tags");
    } else if (comment.includes('AWS routing="') && this.isFirst("routing")) {
      const cause = "Route 53's routing is only a comment here, so all records of a name are served together";
      tokens.warn(cause, "keep those that everyone should get, or use mod-geoip");
    }
  }

  ttlOfOne(tokens: Tokens): void {
    if (!this.isFirst("ttl") || !/cloudflare/i.test(new TextDecoder().decode(tokens.bytes.subarray(0, HEAD_BYTES))))
      return;
    tokens.warn('a TTL of 1 means "automatic" at Cloudflare, and one second here', "write 300 wherever the TTL is 1");
  }

  private isFirst(kind: string): boolean {
    return this.told.size < this.told.add(kind).size;
  }
}
