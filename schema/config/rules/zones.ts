import { algorithmNamed, sizeRange } from "../../../engine/dnssec/keys/algorithms.ts";
import type { Config } from "../config.ts";
import type { Report } from "../declaration.ts";
import { isDerived } from "../options/derived.ts";

const TIMER_BOUNDS = [
  ["refresh-min-interval", "refresh-max-interval"],
  ["retry-min-interval", "retry-max-interval"],
  ["expire-min-interval", "expire-max-interval"],
] as const;

export function checkTransfers(config: Config, report: Report): void {
  for (const zone of config.zone.values()) {
    if (zone["ddns-master"] === "here" && zone.master.length > 0 && !zone["dnssec-signing"]) {
      report(zone, "ddns-master", {
        severity: "warning",
        cause: "only a secondary that signs can apply updates itself, so they go to the first master",
        fix: "turn dnssec-signing on, or name a remote",
      });
    }
    for (const [min, max] of TIMER_BOUNDS) {
      if (zone[min] <= (zone[max] ?? zone[min])) continue;
      report(zone, max, { cause: `${max} is below ${min}`, fix: "raise the one or lower the other" });
    }
  }
}

export function checkJournal(config: Config, report: Report): void {
  for (const zone of config.zone.values()) {
    const countsFileSerial =
      !isDerived(zone) && zone.master.length === 0 && ["whole", "difference"].includes(zone["zonefile-load"]);
    if (zone["serial-modulo"].modulus > 1 && (!zone["dnssec-signing"] || countsFileSerial)) {
      report(zone, "serial-modulo", {
        cause: "serial-modulo needs a zone whose serials are all the server's own",
        fix: 'set "dnssec-signing: on" and, on a primary, "zonefile-load: difference-no-serial"',
      });
    }
    if (zone["zonefile-load"] !== "difference-no-serial" || zone["journal-content"] === "all") continue;
    const cause = "difference-no-serial needs the whole zone in the journal";
    report(zone, "zonefile-load", { cause, fix: 'set "journal-content: all"' });
  }
}

export function checkZoneChecks(config: Config, report: Report): void {
  for (const zone of config.zone.values()) {
    if (!zone["dnssec-validation"] || !zone["dnssec-signing"]) continue;
    report(zone, "dnssec-validation", {
      cause: "dnssec-validation is for zones signed elsewhere",
      fix: "turn off it or dnssec-signing",
    });
  }
}

export function checkDnssec(config: Config, report: Report): void {
  for (const store of config.keystore.values()) {
    if (store.backend !== "pkcs11" || /\S\s+\S/.test(store.config)) continue;
    report(store, "config", {
      cause: "a PKCS#11 keystore needs a token and a library",
      fix: 'set config: "URI /path/to/library.so"',
    });
  }
  for (const rules of config.policy.values()) {
    if (!rules["single-type-signing"] && rules.keystore.every((store) => store["ksk-only"])) {
      report(rules, "keystore", {
        severity: rules.manual ? "warning" : "error",
        cause: "no keystore may take a ZSK",
        fix: "add one without ksk-only",
      });
    }
    if (rules["dnskey-sync"] && rules["dnskey-management"] === "full") {
      report(rules, "dnskey-sync", {
        severity: "warning",
        cause: "the other signers' keys would not be kept here",
        fix: 'set "dnskey-management: incremental"',
      });
    }
    const [min, max] = sizeRange(algorithmNamed(rules.algorithm));
    for (const name of ["ksk-size", "zsk-size"] as const) {
      if (rules[name] >= min && rules[name] <= max) continue;
      const fix = min === max ? "remove the line" : `write ${min} to ${max}`;
      report(rules, name, { cause: `${rules.algorithm} has no keys of ${rules[name]} bits`, fix });
    }
    if (rules["rrsig-refresh"] + rules["rrsig-pre-refresh"] >= rules["rrsig-lifetime"]) {
      report(rules, "rrsig-lifetime", {
        severity: rules["rrsig-refresh"] >= rules["rrsig-lifetime"] ? "error" : "warning",
        cause: "signatures would be due for replacement as soon as they are made",
        fix: "make rrsig-lifetime longer than rrsig-refresh plus rrsig-pre-refresh",
      });
    }
  }
}
