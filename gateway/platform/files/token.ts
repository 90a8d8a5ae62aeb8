import { readFileSync } from "node:fs";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { decodeText } from "../../../engine/zonefile/encoding.ts";

/** `option` names the setting in errors, and `fix` says how to get a token. */
export function readTokenFile(file: string, option: string, fix: string): string {
  try {
    return decodeText(readFileSync(file)).trim();
  } catch (error) {
    throw new InputError({ cause: `${option} cannot be read: ${messageOf(error)}`, fix });
  }
}

/** An HTTP client would refuse another token too, but with the token in its message. */
export function checkToken(token: string, what: string): string {
  if (!/[^ -~]/.test(token)) return token;
  throw new InputError({ cause: `${what} is not one line of ASCII`, fix: "keep nothing else in its file" });
}
