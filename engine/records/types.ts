import { Type } from "../protocol.ts";
import { TYPE_NAMES } from "./table.ts";

const utf8 = new TextEncoder();

/** Reads "MX", "any" or "TYPE123". */
export function parseType(text: string): number | undefined {
  const bytes = utf8.encode(text);
  return TYPE_NAMES.find(bytes, 0, bytes.length);
}

export function typeName(code: number): string {
  return TYPE_NAMES.nameOf(code);
}

/** RFC 6895 §3.1: a type that belongs in a question or a message, never in a zone. */
export function isMetaType(code: number): boolean {
  return code === Type.OPT || (code >= 128 && code <= 255);
}
