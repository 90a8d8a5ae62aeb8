import type { Env } from "../env.ts";

/** Shorter ones could be guessed. */
const MIN_SECRET_LENGTH = 16;
/** Each may cost a subrequest and a timeout. */
const MAX_UPSTREAMS = 8;

/** The DoH servers that a variable names. A mistake is logged without the URL, a secret. */
export function upstreamUrls(
  env: Env,
  variable: "SHEETBEND_FORWARD_TO" | `SHEETBEND_FORWARD_TO_${string}` = "SHEETBEND_FORWARD_TO",
): URL[] {
  const urls = (env[variable] ?? "")
    .split(/[\s,]+/)
    .filter(Boolean)
    .map((text) => URL.parse(text));
  const usable = urls.filter((url): url is URL => url?.protocol === "https:" || url?.protocol === "http:");
  if (usable.length === urls.length && urls.length <= MAX_UPSTREAMS) return usable;
  console.error(`${variable} is ignored, as it is not usable; give up to ${MAX_UPSTREAMS} DoH URLs`);
  return [];
}

export function isOpenToAll({ SHEETBEND_FORWARD_OPEN: open }: Env): boolean {
  return open !== undefined && /^(?:on|true)$/i.test(String(open).trim());
}

export function isTheSecret(offered: string, { SHEETBEND_FORWARD_SECRET: text = "" }: Env): boolean {
  const [secret, given] = [text.trim(), offered].map((value) => new TextEncoder().encode(value));
  if (secret.length < MIN_SECRET_LENGTH) {
    if (secret.length > 0)
      console.error(`SHEETBEND_FORWARD_SECRET is ignored; give it ${MIN_SECRET_LENGTH} characters or more`);
    return false;
  }
  // A comparison is made whatever the length, so that the time taken does not tell it.
  const sameLength = given.length === secret.length;
  return crypto.subtle.timingSafeEqual(secret, sameLength ? given : secret) && sameLength;
}
