import type { Problem } from "../problem.ts";
import { decodeText } from "./encoding.ts";

const HEAD_BYTES = 512;
const EXPORT_AGAIN = "export the zone as a BIND zone file";

/** What a file is that cannot be read as zone text, if that is known. `zone` and `file` go into the fix. */
export function foreignFormat(
  bytes: Uint8Array,
  zone: string,
  file: string,
): Pick<Problem, "cause" | "fix"> | undefined {
  const head = bytes.subarray(0, HEAD_BYTES);
  const binary = String.fromCharCode(...head);
  const text = decodeText(head).trimStart();
  const compile = (format: string): string =>
    `convert it with: named-compilezone -j -f ${format} -F text -o ${file}.txt ${zone} ${file}`;
  const formats: [matches: boolean, name: string, fix: string][] = [
    [binary.startsWith("\0\0\0\x02\0\0\0"), "in BIND's raw format", compile("raw")],
    [binary.startsWith("\0\0\0\x03\0\0\0"), "in BIND's map format", compile("map")],
    [binary.startsWith(";BIND LOG V9"), "BIND's journal", "run rndc sync, and take the zone file beside it"],
    [binary.startsWith("\x1f\x8b"), "compressed with gzip", "unpack it"],
    [binary.startsWith("PK\x03\x04"), "a ZIP archive or an office document", "unpack it, or save it as plain text"],
    [text.startsWith("{\\rtf"), "rich text", "save it as plain text"],
    [/^<[!?a-z]/i.test(text), "HTML or XML", EXPORT_AGAIN],
    [/^(\[\s*)?\{\s*"/.test(text), "JSON", EXPORT_AGAIN],
    [/^([^\n,;]+[,;])*"?(record )?type"?[,;][^\n]*[,;]/i.test(text), "a CSV table", EXPORT_AGAIN],
    [/^(zone\s+"[^"]+"[\w\s]*|options\s*)\{/m.test(text), "BIND's config", 'name the file that its "file" line gives'],
  ];
  const found = formats.find(([matches]) => matches);
  return found && { cause: `the file is ${found[1]}, not zone text`, fix: found[2] };
}
