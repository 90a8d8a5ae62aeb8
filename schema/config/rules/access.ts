import type { Config } from "../config.ts";
import type { Report } from "../declaration.ts";

export function checkAccess(config: Config, report: Report): void {
  for (const group of config.remotes.values()) {
    if (!config.remote.has(group.id)) continue;
    report(group, "id", { cause: "a remote has the same id as this group", fix: "rename one of them" });
  }
  for (const remote of config.remote.values()) {
    if (remote.via.some(({ port }) => port !== 0)) {
      report(remote, "via", { severity: "warning", cause: "the system picks the source port", fix: "remove the port" });
    }
    if (
      !remote.tls &&
      !remote.quic &&
      (remote["ca-file"] ?? remote["cert-hostname"][0] ?? remote["cert-key"][0]) !== undefined
    ) {
      report(remote, "id", { cause: "a certificate can only be checked over TLS", fix: 'add "tls: on"' });
    }
  }
  for (const rule of config.acl.values()) {
    if (rule["name-servers"] && rule.deny) {
      const cause = "a name server whose address cannot be looked up would escape the denial";
      report(rule, "name-servers", { cause, fix: "deny by address instead" });
    }
    if (rule.remote.length > 0 && rule.address.length + rule.key.length > 0) {
      report(rule, "remote", { cause: "acl.remote cannot stand beside address or key", fix: "split the rule in two" });
    }
    const limit = rule["update-type"].length > 0 ? "update-type" : rule["update-owner"] && "update-owner";
    if (rule.deny && limit && rule.action.includes("update")) {
      report(rule, limit, {
        severity: "warning",
        cause: `with ${limit}, the rule denies an update only if all its records match, so one other record gets it past`,
        fix: "list what may be updated in the rule that allows it",
      });
    }
    if (rule["update-owner"] === "name" && rule["update-owner-name"].length === 0) {
      report(rule, "update-owner", {
        severity: "warning",
        cause: "the rule names no owner",
        fix: "add update-owner-name",
      });
    }
  }
}
