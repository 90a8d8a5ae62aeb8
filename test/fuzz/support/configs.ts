import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ALL_SECTIONS } from "../../../schema/config/sections.ts";

const root = join(import.meta.dirname, "..", "..", "..");

/** Those of the manual. */
export const CONFIG_EXAMPLES = globSync("docs/*.md", { cwd: root })
  .sort()
  .flatMap((page) => [...readFileSync(join(root, page), "utf8").matchAll(/^```yaml\r?\n(.*?)^```/gms)])
  .map(([, text]) => text);

export const OPTIONS = [...ALL_SECTIONS].flatMap(([section, { key, options }]) =>
  Object.keys(options).map((option) => ({ section, key, option })),
);

/** Something for each kind of option, and YAML's own marks. */
export const VALUES =
  `on off 0 1 53 1h 2d 10M default one example.org 192.0.2.1 192.0.2.1@53 192.0.2.0/24 ::1 fe80::1%lo
192.0.2.1-192.0.2.9 https://192.0.2.1/dns-query 0xabcd c2VjcmV0 hmac-sha256 ed25519 A TYPE65535 mod-stats mod-rrl/one
%s.zone %c[0-1]/%l[2] 10:0xab [one,default] [] {} *base &base !!binary | >- --- ? ~`.split(/\s/);
