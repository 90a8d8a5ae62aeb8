import { canonicalText, type Name, parentName } from "../../../engine/name.ts";
import { whyWithheld } from "../../edge/eligibility.ts";
import { label } from "../../edge/shape.ts";
import type { Config } from "../config.ts";
import type { Report } from "../declaration.ts";

export function checkEdge(config: Config, report: Report): void {
  const { edge } = config;
  if (edge.id && !label(edge.id)) {
    report(edge, "id", { cause: "the id is not one line of at most 1,000 characters", fix: "use a short name" });
  }
  if (edge.url === undefined) return;
  const fault = unsafeEdgeUrl(edge.url, "publish");
  if (fault) report(edge, "url", fault);
  for (const [name, zone] of config.zone) {
    const reason = whyWithheld(zone, config);
    if (reason === undefined) continue;
    const parent = publishedAbove(zone.domain, config);
    // A zone that was switched off needs no remark, unless that changes what another one answers.
    if (zone["edge-publish"] === "off" && parent === undefined) continue;
    report(zone, "edge-publish", {
      severity: "notice",
      cause: `${name} is not published because ${reason}${parent ? `, so the edge refuses these names below ${parent}` : ""}`,
      fix: "ask the gateway for them",
    });
  }
}

function publishedAbove(name: Name, config: Config): string | undefined {
  if (name[0] === 0) return undefined;
  const parent = canonicalText(parentName(name));
  const zone = config.zone.get(parent);
  return zone && !whyWithheld(zone, config) ? parent : publishedAbove(parentName(name), config);
}

export function unsafeEdgeUrl(url: string, token: "publish" | "read"): { cause: string; fix: string } | undefined {
  const { protocol, hostname, username, password } = new URL(url);
  if (username || password)
    return { cause: "the url holds a login, which logs would show", fix: "use token-file instead" };
  if (protocol === "https:" || /^(localhost|127\.[\d.]+|\[::1\])$/.test(hostname)) return undefined;
  return { cause: `the ${token} token would travel in the clear`, fix: "use https://" };
}
