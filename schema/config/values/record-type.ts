import { InputError } from "../../../engine/problem.ts";
import { parseType } from "../../../engine/records/types.ts";
import type { Kind } from "../declaration.ts";
import { quote } from "../wording.ts";

export const recordType: Kind<number> = {
  syntax: "record type",
  parse(text) {
    const type = parseType(text);
    if (type !== undefined) return type;
    throw new InputError({
      cause: `${quote(text)} is not a record type`,
      fix: "write a type such as A, TXT or TYPE65280",
    });
  },
};
