import { InputError } from "../../../engine/problem.ts";
import { entries, type Kind, list, type OldName, type Option, option } from "../declaration.ts";
import { addressRange, endpoint } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { id } from "../values/references.ts";
import { boolean, bytes, integer, text, time } from "../values/scalars.ts";
import { HOSTNAME, VERSION } from "./serving.ts";

/** The id of the mod-rrl entry that the old rate limit options of the server section fill in. */
const SERVER_LIMIT = "server-rate-limit";

function inServer(name: string, option: string): OldName {
  return {
    name: `server.${name}`,
    rewrite(old) {
      const moved = { ...old, section: "mod-rrl", id: SERVER_LIMIT, option };
      if (option !== "rate-limit" || Number(old.values[0]) === 0) return [moved];
      return [
        moved,
        { ...old, section: "template", id: "default", option: "global-module", values: [`mod-rrl/${SERVER_LIMIT}`] },
      ];
    },
  };
}

const dnstapSink: Kind<string> = {
  syntax: "path | unix:path | tcp:address@port",
  parse(value, scope) {
    if (value.startsWith("tcp:")) {
      if (endpoint(0).parse(value.slice(4), scope).port > 0) return value;
      throw new InputError({ cause: "the sink has no port", fix: "write it as tcp:127.0.0.1@6000" });
    }
    return value.startsWith("unix:") ? `unix:${path().parse(value.slice(5), scope)}` : path().parse(value, scope);
  },
};

function counter(byDefault: "on" | "off", what: string): Option<boolean> {
  return option(boolean, { default: byDefault, doc: `Counts ${what}.` });
}

/** The query modules that limit or record traffic. */
export const sections = {
  "mod-queryacl": entries({
    doc: "Limits who may query.",
    options: {
      id,
      address: list(addressRange, { unset: "any address", doc: "The clients that may ask." }),
      interface: list(addressRange, { unset: "any address", doc: "The server addresses that they may ask at." }),
    },
  }),
  "mod-rrl": entries({
    doc: "Limits UDP replies, against reflection attacks, and the time that a client takes up off UDP.",
    options: {
      id,
      "rate-limit": option(integer(), {
        unset: "50",
        formerly: [inServer("rate-limit", "rate-limit")],
        doc: "Replies each second to an address or, when set without `instant-limit`, like replies to a network. 0 is no limit.",
      }),
      "instant-limit": option(integer(1), { unset: "125", doc: "Replies that an address may get at once." }),
      "time-rate-limit": option(integer(0, 1_000_000), {
        unset: "5000, or 0 where like replies are counted",
        doc: "Microseconds of each second for an address's queries off UDP. More are dropped. 0 is no limit.",
      }),
      "time-instant-limit": option(integer(1, 1_000_000), {
        unset: "5000",
        doc: "Microseconds that it may take at once.",
      }),
      "log-period": option(integer(), {
        unset: "30000, or 0 where like replies are counted",
        doc: "Milliseconds between log lines that name a limited client. 0 logs none.",
      }),
      "dry-run": option(boolean, { default: "off", doc: "Counts and logs, and changes no reply." }),
      slip: option(integer(0, 100), {
        default: "1",
        formerly: [inServer("rate-limit-slip", "slip")],
        doc: "One in this many limited replies is sent truncated and the rest are dropped. 0 drops all.",
      }),
      "table-size": option(integer(1), {
        default: "393241",
        formerly: [inServer("rate-limit-table-size", "table-size"), inServer("rate-limit-size", "table-size")],
        doc: "How many rates are tracked.",
      }),
      whitelist: list(addressRange, {
        formerly: [inServer("rate-limit-whitelist", "whitelist")],
        doc: "Clients that are never limited.",
      }),
    },
  }),
  "mod-cookies": entries({
    doc: "DNS cookies (RFC 7873).",
    options: {
      id,
      "secret-lifetime": option(time(1, 36 * 86_400), { default: "26h", doc: "How often a new secret is made." }),
      "badcookie-slip": option(integer(1), { default: "1", doc: "One in this many bad cookies gets a reply." }),
      secret: list(bytes(16, 16), {
        doc: "A fixed secret of 16 bytes, for servers that share an address, and then the former one.",
      }),
    },
  }),
  "mod-noudp": entries({
    doc: "Sends UDP clients to TCP with a truncated reply.",
    options: {
      id,
      "udp-allow-rate": option(integer(), { doc: "One in this many UDP queries is answered. 0 is none." }),
      "udp-truncate-rate": option(integer(1), { unset: "all are", doc: "One in this many UDP queries is truncated." }),
    },
  }),
  "mod-dnstap": entries({
    doc: "Logs queries and replies in dnstap form.",
    options: {
      id,
      sink: option(dnstapSink, { required: true, doc: "The file or socket that gets the log." }),
      identity: option(text, { default: HOSTNAME, doc: "The server's name in the log." }),
      version: option(text, { default: VERSION, doc: "The server's version in the log." }),
      "log-queries": option(boolean, { default: "on", doc: "Logs queries." }),
      "log-responses": option(boolean, { default: "on", doc: "Logs replies." }),
      "responses-with-queries": option(boolean, { default: "off", doc: "Puts the query in each reply's entry." }),
    },
  }),
  "mod-stats": entries({
    doc: "Counts traffic.",
    options: {
      id,
      "request-protocol": counter("on", "requests by transport and address family"),
      "server-operation": counter("on", "requests by operation"),
      "request-bytes": counter("on", "bytes received"),
      "response-bytes": counter("on", "bytes sent"),
      "edns-presence": counter("off", "messages with EDNS"),
      "flag-presence": counter("off", "the TC and DO flags"),
      "response-code": counter("on", "replies by rcode"),
      "request-edns-option": counter("off", "EDNS options in requests"),
      "response-edns-option": counter("off", "EDNS options in replies"),
      "reply-nodata": counter("off", "empty answers by type"),
      "query-type": counter("off", "queries by type"),
      "query-size": counter("off", "queries by size"),
      "reply-size": counter("off", "replies by size"),
    },
  }),
  "mod-probe": entries({
    doc: "Sends a summary of each query to a local socket.",
    options: {
      id,
      path: option(path("server.rundir"), { default: ".", doc: "The directory of the sockets." }),
      channels: option(integer(1, 65535), { default: "1", doc: "How many sockets share the load." }),
      "max-rate": option(integer(), { default: "100000", doc: "The most summaries sent each second. 0 is no limit." }),
    },
  }),
};
