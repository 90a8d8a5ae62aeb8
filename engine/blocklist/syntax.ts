// The lines of hosts files, lists of domains and Adblock filters, which may be mixed in one file.

import { MAX_NAME_LENGTH } from "../name.ts";
import { ruleByte, Scope, Verdict } from "./rule.ts";

export interface WrittenRule {
  readonly name: string;
  readonly rule: number;
  /** Adblock's `$badfilter`: it takes the same rule out of the list. */
  readonly cancels?: boolean;
}

const NOTHING: readonly WrittenRule[] = [];
const EXACT_BLOCK = ruleByte(Verdict.BLOCK, Scope.NAME);
/** What every hosts file says of its own machine. */
const OWN_HOST =
  /^(?:local(?:host)?(?:\.localdomain)?|localhost[46](?:\.localdomain[46])?|broadcasthost|ip6-[a-z]+|0\.0\.0\.0)\.?$/i;
const NOWHERE = /^(?:0|0\.0\.0\.0|127\.\d+\.\d+\.\d+|::[01]?)$/;
/** A short cut, for the lists that have a million of them. */
const USUAL_HOSTS_LINE = /^(?:0\.0\.0\.0|127\.0\.0\.1)[ \t]([\w.-]+)\r?\n$/;
const ADBLOCK = /^(@@)?(\|\||\||:\/\/)?(\*?\.)?([^|^$]+)(\^\|?|\|)?(?:\$(.+))?$/;

/** No rules for a comment. Undefined for a line that means nothing to DNS, such as a rule about paths or elements. */
export function readLine(line: string): readonly WrittenRule[] | undefined {
  const usual = USUAL_HOSTS_LINE.exec(line)?.[1];
  if (usual !== undefined) return OWN_HOST.test(usual) ? NOTHING : [{ name: usual, rule: EXACT_BLOCK }];
  const text = line.trim();
  if (text === "" || "#![;".includes(text[0])) return NOTHING;
  const words = text.split(/\s+/);
  // Only after a space: "example.com##.banner" hides an element, and must not block the site.
  const comment = words.findIndex((word) => word[0] === "#");
  if (comment > 0) words.length = comment;
  if (words.length === 1) return OWN_HOST.test(words[0]) ? NOTHING : readFilter(words[0]);
  const names = words
    .slice(1)
    .map((word) => word.split("#", 1)[0])
    .filter((name) => !OWN_HOST.test(name));
  // Any other address redirects the names, which a zone is for.
  if (names.length > 0 && !NOWHERE.test(words[0])) return undefined;
  return names.map((name) => ({ name, rule: EXACT_BLOCK }));
}

function readFilter(text: string): WrittenRule[] | undefined {
  const [, exception, anchor, wildcard, name, end, modifiers] = ADBLOCK.exec(text) ?? [];
  if (name === undefined) return undefined;
  // A word with no dot may be anything, and without "^" a filter's last dot leaves the rest of the name open.
  if (!(anchor || wildcard === "*." || name.includes(".")) || (!end && anchor && name.endsWith("."))) return undefined;
  // With neither end marked, ".banner.gif" and "-ad.js" are parts of URLs.
  if (!anchor && (name[0] === "-" || (!end && wildcard === "."))) return undefined;
  const options = modifiers?.toLowerCase().split(",") ?? [];
  if (options.some((option) => option !== "important" && option !== "badfilter")) return undefined;
  const verdict =
    (exception ? Verdict.ALLOW : Verdict.BLOCK) + (options.includes("important") ? Verdict.IMPORTANT_BLOCK : 0);
  let scope: number = anchor === "||" || (end && !anchor) ? Scope.BOTH : Scope.NAME;
  // The lists that are written as "*.example.com" mean the name itself too.
  if (wildcard) scope = anchor || end ? Scope.BELOW : Scope.BOTH;
  return [{ name, rule: ruleByte(verdict, scope), cancels: options.includes("badfilter") }];
}

const HOST_NAME = /^(?:[\w-]{1,63}\.)*(?!\d+\.?$)[\w-]{1,63}\.?$/;

/** Puts the wire form of a host name in `out`. False for anything else, such as an address or a pattern. */
export function writeName(written: string, out: Uint8Array): boolean {
  if (written.length > 4 * MAX_NAME_LENGTH) return false;
  const isPlain = HOST_NAME.test(written);
  const isInternational = !isPlain && /[^\0-\x7f]/.test(written) && !/[\\/:@?#%]/.test(written);
  const text = isInternational ? (URL.parse(`http://${written}`)?.hostname ?? "") : written;
  const length = text.endsWith(".") ? text.length - 1 : text.length;
  if (length > MAX_NAME_LENGTH - 2 || !(isPlain || HOST_NAME.test(text))) return false;
  let labelAt = 0;
  for (let i = 0; i <= length; i++) {
    out[i + 1] = i < length ? text.charCodeAt(i) : 0;
    if (i < length && text[i] !== ".") continue;
    out[labelAt] = i - labelAt;
    labelAt = i + 1;
  }
  return true;
}
