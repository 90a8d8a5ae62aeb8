import { hash } from "node:crypto";

const ENDINGS = ["com", "com", "com", "net", "org", "xyz", "de", "co.uk", "com.br", "blog.example.com"];

/** Like the names of a public list: mostly one or two to a domain, with some domains that have a great many. */
export function blockedName(index: number): string {
  const digest = hash("md5", `${index >> 1}`);
  return `${index % 2 ? "ads." : ""}${digest.slice(0, 12)}.${ENDINGS[(index >> 1) % ENDINGS.length]}`;
}

export function hostsFile(count: number, first = 0): string {
  return Array.from({ length: count }, (_, i) => `0.0.0.0 ${blockedName(first + i)}\n`).join("");
}
