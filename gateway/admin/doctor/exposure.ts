// What the config leaves open to people who should not have it.

import { type AddressRange, formatAddress } from "../../../engine/address.ts";
import type { Config } from "../../../schema/config/config.ts";
import { statsOf } from "../../platform/files/read.ts";
import { recursionClients } from "../../resolver/routing.ts";
import type { Finding } from "./finding.ts";

/** More addresses than any one organisation has: over an IPv4 /8, or an IPv6 /16 outside the local ranges. */
function isVast({ first, last }: AddressRange): boolean {
  if (first.length === 4) return first[0] !== last[0];
  return first[0] < 0xfc && (first[0] !== last[0] || first[1] !== last[1]);
}

/** RFC 5358 §3: a resolver that answers everyone is an amplifier. */
export function openResolvers({ resolver }: Config): Finding[] {
  return [...resolver.values()].flatMap((entry): Finding[] => {
    const range = entry.type === "forward" ? recursionClients(entry).find(isVast) : undefined;
    if (range === undefined || entry.domain.some((domain) => domain.length > 1)) return [];
    const cause = `resolver ${entry.id} is open: it forwards for ${formatAddress(range.first)}-${formatAddress(range.last)}`;
    return [{ severity: "error", cause, fix: "list only your own networks in its allow" }];
  });
}

/** The files that the config names and that hold a secret, with what each is. */
export function secretFiles(config: Config, configPath: string): [path: string | undefined, what: string][] {
  const held = secretIn(config);
  return [
    [held && configPath, `the config, which has ${held},`],
    [config.server["key-file"], "the TLS key"],
    [config.control["token-file"], "the API's token"],
    [config.control["read-token-file"], "the API's read token"],
    [config.edge["token-file"], "the publish token"],
    ...[...config.provider.values()].flatMap((provider): [string | undefined, string][] => [
      [provider["password-file"], "a database's password"],
      [provider["token-file"], "the read token"],
    ]),
  ];
}

function secretIn({ key, provider, keystore }: Config): string | undefined {
  if (key.size > 0) return "TSIG keys";
  if (provider.values().some(({ url = "" }) => URL.parse(url)?.password)) return "a database's password";
  return keystore.values().some(({ config }) => /pin-value=/i.test(config)) ? "a token's PIN" : undefined;
}

/** A group may read a secret, which is how Debian shares one with a service. Nobody else may, or may change it. */
export function unsafePermissions(path: string | undefined, what: string): Finding[] {
  if (path === undefined || process.platform === "win32") return [];
  // A file that we cannot even look at, such as root's TLS key once privileges are given up, is not open to all.
  const mode = statsOf(path)?.mode ?? 0;
  if ((mode & 0o026) === 0) return [];
  const cause = `${what} can be ${mode & 0o004 ? "read" : "changed"} by other users: ${path} has mode ${(mode & 0o777).toString(8)}`;
  return [{ severity: "error", cause, fix: "run chmod g-w,o-rwx on it" }];
}
