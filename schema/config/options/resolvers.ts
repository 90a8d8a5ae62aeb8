import { parseAddress } from "../../../engine/address.ts";
import { InputError } from "../../../engine/problem.ts";
import { derived, entries, type Kind, list, option, type ValuesOf } from "../declaration.ts";
import { addressRange, type Endpoint, splitPort } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { id, reference } from "../values/references.ts";
import { boolean, choice, domainName, integer, shortTime, size, text, time, url } from "../values/scalars.ts";
import { quote } from "../wording.ts";
import { remoteOrGroup } from "./access.ts";
import { pluginOptions } from "./plugins.ts";

const hostAndPort: Kind<Endpoint> = {
  syntax: "host[@port]",
  parse(value, { siblings }) {
    const place = splitPort(value, siblings.protocol === "tls" || siblings.protocol === "quic" ? 853 : 53);
    // RFC 4007 §11: a link-local address carries its interface after "%".
    const bare = place.host.includes(":") ? place.host.replace(/%[\w.-]+$/, "") : place.host;
    if (parseAddress(bare) || /^[\w-]+(?:\.[\w-]+)*\.?$/.test(place.host)) return place;
    const fix = "write it as dns.example.net@53 or 192.0.2.1@53";
    throw new InputError({ cause: `${quote(place.host)} is not a host name or address`, fix });
  },
};

const blocklist = entries({
  doc: "Lists of names that forwarders answer with NXDOMAIN.",
  options: {
    id,
    file: option(path(), {
      required: true,
      doc: "A hosts file, a list of domains or Adblock rules. It is read again when it changes.",
    }),
  },
});

export type BlocklistConfig = ValuesOf<typeof blocklist>;

const resolver = entries({
  doc: "Sources of answers, tried in order. Without this section there is one authoritative resolver.",
  options: {
    id,
    type: option(choice(["authoritative", "forward", "edge", "plugin"]), {
      required: true,
      doc: "Where its answers come from.",
    }),
    protocol: option(choice(["udp", "tcp", "tls", "quic"]), {
      default: "udp",
      doc: "How `remote` and `host` are asked. A truncated UDP reply is asked for again over TCP.",
    }),
    remote: list(remoteOrGroup, { doc: "The servers to forward to, tried in order." }),
    host: list(hostAndPort, {
      doc: "The same, by host name or address. The port defaults to 53, or 853 for TLS and QUIC.",
    }),
    url: option(url("https", "http"), {
      doc: "The DoH server to forward to. For `edge`, the Worker, which is `edge.url` unless this is set.",
    }),
    "tls-name": option(text, { unset: "the host", doc: "The name that the server's certificate must have." }),
    "ca-file": option(path(), { unset: "the authorities that Node trusts", doc: "The certificates to trust, as PEM." }),
    domain: list(domainName, { unset: "every name", doc: "It takes only names at or below these." }),
    "fall-through": option(boolean, {
      default: "off",
      doc: "Whether resolvers for more names are tried too for a name in `domain`, and so may see it.",
    }),
    blocklist: list(reference<BlocklistConfig>("blocklist"), { doc: "For `forward`, the names that it blocks." }),
    allow: list(addressRange, {
      unset: "loopback and private ranges; everyone for `edge` and `plugin`",
      doc: "The clients that it answers.",
    }),
    timeout: option(shortTime(), { default: "1s", doc: "How long to wait for a server's reply." }),
    "next-on": list(choice(["servfail", "refused", "nxdomain", "formerr", "notimp", "none"]), {
      unset: "`servfail` and `refused`; `refused` for `edge`",
      doc: "The rcodes that move a query on to the next server or resolver.",
    }),
    "mark-down": option(boolean, { default: "on", doc: "Whether a server that keeps failing is skipped." }),
    "max-errors": option(integer(), { default: "3", doc: "More errors than this within `error-window` mark it down." }),
    "error-window": option(time(1), { default: "30s", doc: "How long an error counts." }),
    probe: option(domainName, { default: ".", doc: "The name whose NS records are asked for to see if it is back." }),
    "probe-interval": option(time(1), { default: "5s", doc: "How often it is probed while down." }),
    "cache-size": option(size(), {
      default: derived("16M, or 0 for `edge`", ({ siblings }) => (siblings.type === "edge" ? "0" : "16M")),
      doc: "The memory for its cached replies. 0 turns the cache off.",
    }),
    "serve-stale": option(time(), {
      default: "0",
      doc: "How long past its TTL a cached reply is used when no server answers (RFC 8767).",
    }),
    prefetch: option(boolean, { default: "on", doc: "Whether a popular reply is asked for again before it expires." }),
    "edge-publish": option(boolean, {
      unset: "`on`, but without a `url` that may hold a secret",
      doc: "Whether the Worker forwards by this `forward` resolver too.",
    }),
    file: option(path(), { doc: "For `plugin`, the ES module." }),
    options: pluginOptions,
  },
});
export type Resolver = ValuesOf<typeof resolver>;

export const sections = { blocklist, resolver };

export const server = {
  "default-response": option(choice(["refused", "nxdomain", "noerror", "servfail"]), {
    unset: "`refused`, or `servfail` if a resolver tried and failed",
    doc: "The gateway's reply when no resolver answers.",
  }),
};
