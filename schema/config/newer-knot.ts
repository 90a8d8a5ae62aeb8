import type { Problem } from "../../engine/problem.ts";

const SECTIONS = ["clear", "dnskey-sync", "external", "mod-authsignal"];

const OPTIONS: Record<string, string> = {
  server: "ca-file",
  control: "backlog",
  database: "timer-db-sync zone-db-listen zone-db-tls zone-db-cert-key zone-db-cert-hostname",
  keystore: "ksk-only",
  acl: "cert-hostname",
  policy: "keytag-modulo dnskey-sync deleg-adt",
  zone:
    "master-pin-tolerance notify-delay update-delay zonefile-skip ixfr-benevolent ixfr-by-one " +
    "ixfr-from-axfr serial-modulo reverse-generate include-from external-validation",
  "mod-rrl": "instant-limit time-rate-limit time-instant-limit log-period dry-run",
};

/** Whether Knot 3.3 to 3.5 added this section, or this option of a section. Asked only of undeclared names. */
export function isFromNewerKnot(section: string, option?: string): boolean {
  if (option === undefined) return SECTIONS.includes(section);
  return OPTIONS[section === "template" ? "zone" : section]?.split(" ").includes(option) ?? false;
}

export function newerKnot(name: string): Pick<Problem, "cause" | "fix"> {
  return { cause: `${name} comes from a Knot newer than 3.2 and is not supported`, fix: "remove it" };
}
