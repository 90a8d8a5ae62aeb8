// Knot's scanner cases: NAME.in is zone text under the root, NAME.out has the wire form or an error for each entry.

import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { toHex } from "../../engine/bytes.ts";
import { nameAt, ROOT } from "../../engine/name.ts";
import { isError } from "../../engine/problem.ts";
import { ZoneReader } from "../../engine/zonefile/zone-reader.ts";

/** What Knot refuses and BIND 9.18 loads: Knot's error, and the form of text that is let through. */
const BIND_ACCEPTS: { rule: string; error: RegExp; text: RegExp }[] = [
  { rule: "parentheses nest", error: /LEFT_PARENTHESIS/, text: /\([^)]*\(/ },
  { rule: "lines may end in CRLF", error: /DOS_NEWLINE/, text: /\r/ },
  {
    rule: "a label holds any printable character",
    error: /OWNER|DNAME_CHAR|BAD_RDATA|BAD_ORIGIN/,
    text: /[&%]|\$$|@@/,
  },
  { rule: "so an owner like that can be inherited", error: /PREVIOUS_OWNER/, text: /^\s/ },
  { rule: "CLASS1 is IN (RFC 3597 §5)", error: /UNSUPPORTED_TYPE/, text: /\sCLASS1\s/ },
  { rule: "$ORIGIN may be relative", error: /BAD_ORIGIN/, text: /^\$ORIGIN\s+\w+\s/m },
  { rule: "quoted strings need no blank between them", error: /BAD_TEXT/, text: /\sTXT\s+"[^"]*""/ },
  { rule: "blanks may fall anywhere in base64", error: /BASE64/, text: /\s\w\w\s+==$/ },
  {
    rule: "an IPSECKEY of algorithm 0 may have a key",
    error: /GATEWAY_KEY/,
    text: /IPSECKEY\s+\d+\s+\d\s+0\s+\.\s+\S/,
  },
  { rule: "dates after 2225 wrap like any other", error: /BAD_DATE/, text: /\s[2-9]\d{13}\s/ },
  { rule: "a hexadecimal group may drop leading zeros", error: /HEX_CHAR/, text: /(-\p{AHex}|:\p{AHex}{1,3})$/u },
  { rule: "an empty value is no value, which ech may have", error: /SVCB_PARAM/, text: /\s(no-default-alpn=|ech=?)$/ },
];

/** A secondary writes a primary's empty record to its file in this form, and must read it again. BIND refuses it too. */
const CARRIED = { error: /HEX_CHAR/, text: /\\#\s+0$/ };

interface Outcome {
  line: number;
  record?: string;
  error?: string;
}

function ourOutcomes(bytes: Uint8Array, file: string): Outcome[] {
  const outcomes: Outcome[] = [];
  const hex = (value: number, digits: number) => value.toString(16).padStart(digits, "0");
  const reader = new ZoneReader(
    { origin: ROOT, file, defaultTtl: 0, keepOutOfZone: true },
    {
      addFrom(owner, type, ttl, rdata, length) {
        const fields = [toHex(nameAt(owner, 0)), "0001", hex(ttl, 8), hex(type, 4), toHex(rdata.subarray(0, length))];
        outcomes.push({ line: reader.place.line, record: fields.join(" ") });
      },
    },
  );
  for (const { line = 0, cause } of reader.read(bytes).filter(isError)) outcomes.push({ line, error: cause });
  return outcomes.sort((a, b) => a.line - b.line);
}

function knotOutcomes(text: string) {
  const blocks = text.split("------\n").filter((block) => block.trim() !== "");
  return blocks.map((block) => ({
    error: /^(?:WARNG|ERROR)=ZS_(\w+)/.exec(block)?.[1],
    stops: block.startsWith("ERROR"),
    record: Array.from(block.matchAll(/=(.*)/g), ([, value]) => value.toLowerCase()).join(" "),
  }));
}

export async function zoneSyntax(dataDir: string): Promise<{ passed: number; failures: string[] }> {
  const directory = join(dataDir, "zone-syntax");
  const failures: string[] = [];
  let passed = 0;
  for (const file of (await readdir(directory)).filter((name) => name.endsWith(".in")).sort()) {
    const bytes = await readFile(join(directory, file));
    const lines = bytes.toString("latin1").split("\n");
    const expected = knotOutcomes(await readFile(join(directory, file.replace(/in$/, "out")), "utf8"));
    const actual = ourOutcomes(bytes, file);
    for (const [i, knot] of expected.entries()) {
      const ours: Outcome | undefined = actual[i];
      // A directive that we accept has no outcome, and so no line: the rule then sees the whole file.
      const text = ours ? lines[ours.line - 1].replace(/\s+;.*/, "") : lines.join("\n");
      const rules = ours?.error === undefined ? [...BIND_ACCEPTS, CARRIED] : BIND_ACCEPTS;
      const excused = rules.some((rule) => rule.error.test(knot.error ?? "") && rule.text.test(text));
      const agrees = knot.error ? (ours?.error === undefined) === excused : ours?.record === knot.record;
      const we = ours?.error ?? ours?.record ?? "nothing";
      if (agrees) passed++;
      else failures.push(`${file}:${ours?.line ?? "end"}: Knot gives ${knot.error ?? knot.record}, we give ${we}`);
    }
    // Knot stops at some errors where we read on.
    if (actual.length > expected.length && !expected.at(-1)?.stops) {
      failures.push(`${file}: ${actual.length} entries where Knot has ${expected.length}`);
    }
  }
  return { passed, failures };
}
