import { InputError } from "../../../../../../engine/problem.ts";
import { readText } from "../../../../../platform/files/read.ts";

/** Which token, through which library. No message may quote the text that this came from, since it has the PIN. */
export interface TokenAddress {
  readonly library: string;
  /** The URI's attributes, such as `token` and `serial` (RFC 7512 §2.3). */
  readonly attributes: ReadonlyMap<string, string>;
}

export function parseTokenAddress(config: string): TokenAddress {
  const [, uri, library] = /^pkcs11:(\S*)\s+(.+)$/is.exec(config.trim()) ?? [];
  if (library === undefined)
    throw malformed('is not of the form "pkcs11:token=NAME;pin-value=PIN /path/to/library.so"');
  const attributes = new Map<string, string>();
  for (const attribute of uri.split(/[;?&]/).filter(Boolean)) {
    const [, name, value] = /^([\w-]+)=(.*)$/s.exec(attribute) ?? [];
    if (name === undefined) throw malformed("has an attribute with no value");
    try {
      attributes.set(name.toLowerCase(), decodeURIComponent(value));
    } catch {
      throw malformed("has a % that is not followed by two hexadecimal digits");
    }
  }
  return { library, attributes };
}

export function pinOf({ attributes }: TokenAddress): string | undefined {
  const file = attributes.get("pin-source")?.replace(/^file:(\/\/)?/, "");
  if (file === undefined) return attributes.get("pin-value");
  return readText(file, `the PIN file ${file}`).replace(/\r?\n$/, "");
}

function malformed(what: string): InputError {
  return new InputError({ cause: `the PKCS#11 keystore's config ${what}`, fix: "correct it; RFC 7512 has the syntax" });
}
