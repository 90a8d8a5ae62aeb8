import type { Config } from "../config.ts";
import { entries, list, option, type Report, type ValuesOf } from "../declaration.ts";
import { addressRange } from "../values/network.ts";
import { id } from "../values/references.ts";
import { choice, domainName, integer, shortTime, time, url } from "../values/scalars.ts";
import { remoteOrGroup } from "./access.ts";

// RFC 1918, RFC 3927, RFC 4193 and RFC 4291 §2.5.6.
const LOCAL_CLIENTS = [
  "127.0.0.0/8",
  "10.0.0.0/8",
  "172.16.0.0/12",
  "192.168.0.0/16",
  "169.254.0.0/16",
  "::1",
  "fc00::/7",
  "fe80::/10",
];

const resolver = entries({
  doc: "Sources of answers, tried in order. Without this section there is one authoritative resolver.",
  unbuilt: "notice",
  options: {
    id,
    type: option(choice(["authoritative", "forward", "edge", "plugin"]), {
      required: true,
      doc: "Where its answers come from.",
    }),
    remote: list(remoteOrGroup, { doc: "The servers to forward to." }),
    url: option(url("https", "http"), { doc: "The DoH server to forward to." }),
    timeout: option(shortTime(), { default: "1s", doc: "How long to wait for a reply." }),
    "max-errors": option(integer(), { default: "3", doc: "More errors than this within `error-window` mark it down." }),
    "error-window": option(time(1), { default: "30s", doc: "How long an error counts." }),
    probe: option(domainName, { default: ".", doc: "The name that is asked for to see whether it is back." }),
    "probe-interval": option(time(1), { default: "5s", doc: "How often it is probed while down." }),
    allow: list(addressRange, { default: LOCAL_CLIENTS, doc: "The clients that it forwards for." }),
  },
});
export type Resolver = ValuesOf<typeof resolver>;

export const sections = { resolver };

export const server = {
  "default-response": option(choice(["refused", "nxdomain", "noerror"]), {
    default: "refused",
    unbuilt: "notice",
    doc: "The reply when no resolver answers.",
  }),
};

export function check(config: Config, report: Report): void {
  for (const source of config.resolver.values()) {
    if (source.type !== "forward" || source.remote.length > 0 !== (source.url !== undefined)) continue;
    report(source, "type", { cause: "a forwarder needs one place to forward to", fix: "set either remote or url" });
  }
}
