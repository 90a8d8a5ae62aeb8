// DNS hosts export TXT values as they were typed into a form. Such a line is valid, and means something else.
import { QUOTE, type Tokens } from "../records/tokens.ts";

/** RFC 6763 §6.3: DNS-SD has one attribute in each string. SPF, DKIM and DMARC begin with "v=". */
const ATTRIBUTE = /^"?(?!v=)[\w-]+=/i;
/** A comment that reads as more of the value. Cloudflare's and cli53's own comments do not. */
const MORE_TAGS = /^;\s*(?!cf_tags=)[\w-]+\s*=/;

const PIECE_LENGTH = 64;

/** For the data that was taken from `position` on, and became `rdata`. */
export function warnOfUnquotedText(tokens: Tokens, position: number, rdata: Uint8Array): void {
  // Nearly all text is quoted, and is passed here without being decoded.
  const mayBeMangled = rdata[0] === 0 || rdata[0] === "v=spf1".length || rdata[1] === QUOTE;
  if (!mayBeMangled && tokens.allQuotedSince(position)) return;
  const words = tokens.takenSince(position);
  if (words[0] === "\\#") return;
  const cause = lostTags(tokens) ?? splitValue(tokens, words);
  if (cause === undefined) return;
  const text = lostTags(tokens) ? tokens.textSince(position) + tokens.restOfLine : tokens.textSince(position);
  const value = words.every(isQuoted) && words[0] !== '""' ? words.map(unwrap).join(" ") : unwrap(text.trim());
  tokens.warn(cause, `if one text is meant, write ${quoted(value)}`);
}

/** RFC 8659 §4.2: the parameters after an issuer's ";" restrict it. */
export function warnOfUnquotedParameters(tokens: Tokens): void {
  const cause = lostTags(tokens);
  if (cause) tokens.warn(cause, `write ${quoted(unwrap((tokens.text() + tokens.restOfLine).trim()))}`);
}

function lostTags(tokens: Tokens): string | undefined {
  if (tokens.quoted && tokens.end > tokens.start) return undefined;
  return MORE_TAGS.test(tokens.restOfLine.trimStart())
    ? 'the text after ";" is a comment, and is not served'
    : undefined;
}

function splitValue(tokens: Tokens, words: readonly string[]): string | undefined {
  const [first, second] = words;
  if (second === undefined) {
    return /^("\\"[\w-]+=.*\\""|'[\w-]+=.*')$/.test(first) ? "the quotes inside are served as text" : undefined;
  }
  if (first === '""' && !isQuoted(second)) return "doubled quotes make empty strings, and quote nothing";
  // A curly quote has a warning of its own.
  if (first.startsWith("\u201c")) return undefined;
  // A long key is often cut into pieces with no quotes.
  const isInPieces =
    tokens.tokenLine !== tokens.line || words.slice(0, -1).every(({ length }) => length >= PIECE_LENGTH);
  if (isInPieces || words.every((word) => ATTRIBUTE.test(word))) return undefined;
  const isSplit = !words.every(isQuoted) || (first === '"v=spf1"' && !second.startsWith('" '));
  return isSplit ? `these are ${words.length} strings, which SPF and DKIM join without spaces` : undefined;
}

function isQuoted(word: string): boolean {
  return word.startsWith('"');
}

function unwrap(text: string): string {
  return text.replace(/^(?:\\?"|['\u201c]){1,3}|(?:\\?"|['\u201d]){1,3}$/g, "");
}

/** RFC 1035 §3.3: in strings of at most 255 characters, none of which ends inside an escape. */
function quoted(value: string): string {
  const parts = value.replace(/(?<!\\)"/g, "").match(/(?:\\\d{3}|\\.|.){1,255}/gs) ?? [""];
  return parts.map((part) => `"${part}"`).join(" ");
}
