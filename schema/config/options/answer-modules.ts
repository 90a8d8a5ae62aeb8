import { parseAddress } from "../../../engine/address.ts";
import { entries, type Kind, list, option } from "../declaration.ts";
import { addressRange, endpoint, splitPort } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { recordType } from "../values/record-type.ts";
import { ALL_DEFAULTS, id } from "../values/references.ts";
import { boolean, choice, domainName, integer, text, time } from "../values/scalars.ts";
import type { Remote } from "./access.ts";
import { type Policy, policyOrDefaults } from "./dnssec.ts";

/** Knot 1.99 wrote the address here, where later versions name a remote. */
const remoteOrAddress: Kind<Remote> = {
  syntax: "remote id | address[@port]",
  parse(value, scope) {
    if (scope.has("remote", value) || !parseAddress(splitPort(value, 53).host))
      return scope.entry("remote", value) as Remote;
    return { ...(scope.entry("remote") as Remote), id: value, address: [endpoint(53).parse(value, scope)] };
  },
};

/** As in Knot, one key does all the signing unless the policy says otherwise. */
const onlinePolicy: Kind<Policy> = {
  syntax: policyOrDefaults.syntax,
  parse(value, scope) {
    const policy = policyOrDefaults.parse(value, scope);
    return scope.written("policy", value, "single-type-signing") ? policy : { ...policy, "single-type-signing": true };
  },
};

/** The query modules that make answers. */
export const sections = {
  "mod-synthrecord": entries({
    doc: "Makes up forward or reverse records for the addresses of a network.",
    formerly: "mod-synth-record",
    options: {
      id,
      type: option(choice(["forward", "reverse"]), { required: true, doc: "Address records, or PTR records." }),
      prefix: option(text, { default: "", doc: "What comes before the address in a made-up label." }),
      origin: option(domainName, { formerly: ["zone"], doc: "The zone that PTR records point into." }),
      ttl: option(time(), { default: "3600", doc: "The TTL of the records." }),
      network: list(addressRange, { required: true, formerly: ["address"], doc: "The addresses that get records." }),
      "reverse-short": option(boolean, { default: "on", doc: "Shortens IPv6 addresses in PTR targets." }),
    },
  }),
  "mod-dnsproxy": entries({
    doc: "Passes queries to another server.",
    options: {
      id,
      remote: option(remoteOrAddress, { required: true, doc: "The server to ask." }),
      timeout: option(integer(), { default: "500", doc: "Milliseconds to wait for it." }),
      address: list(addressRange, { unset: "any address", doc: "The clients whose queries are passed on." }),
      fallback: option(boolean, { default: "on", doc: "Passes on only what no local zone answers." }),
      "tcp-fastopen": option(boolean, {
        default: "off",
        doc: "Uses TCP Fast Open (RFC 7413) to the remote, on Linux.",
      }),
      "catch-nxdomain": option(boolean, { default: "off", doc: "Also passes on names that a local zone lacks." }),
    },
  }),
  "mod-rosedb": entries({
    doc: "Answers from a small database of overrides before any zone is searched.",
    options: { id, dbdir: option(path(), { required: true, doc: "The directory of the database." }) },
  }),
  "mod-geoip": entries({
    doc: "Chooses an answer by the client's subnet or location, or by weight.",
    options: {
      id,
      "config-file": option(path(), { required: true, doc: "The file of names and their answers." }),
      ttl: option(time(), { default: "60", doc: "The TTL of the answers." }),
      mode: option(choice(["geodb", "subnet", "weighted"]), { default: "subnet", doc: "How an answer is chosen." }),
      dnssec: option(boolean, { unset: "as the zone's `dnssec-signing`", doc: "Signs the answers." }),
      policy: option(policyOrDefaults, { unset: "the zone's", doc: "The policy that they are signed by." }),
      "geodb-file": option(path(), { doc: "The MaxMind database." }),
      "geodb-key": list(text, { doc: "The fields of that database that make up a location." }),
    },
  }),
  "mod-whoami": entries({ doc: "Answers with the address of whoever asks.", options: { id } }),
  "mod-alias": entries({ doc: "Accepted for Knot's sake: ALIAS records are resolved in every zone.", options: { id } }),
  "mod-authsignal": entries({
    doc: "In a `_signal` zone, answers with the CDS and CDNSKEY records of the zones served here (RFC 9615).",
    options: { id },
  }),
  "mod-dnserr": entries({
    doc: "DNS error reporting (RFC 9567).",
    options: {
      id,
      "report-channel": option(domainName, { doc: "The agent domain that replies tell resolvers to report to." }),
      agent: option(boolean, { default: "off", doc: "Makes the zone an agent domain, which logs reports." }),
      "cache-size": option(integer(1), {
        default: "1000",
        doc: "How many reports are logged in one `cache-lifetime`.",
      }),
      "cache-lifetime": option(time(1), {
        default: "10s",
        doc: "How long a report that was logged is not logged again.",
      }),
    },
  }),
  "mod-onlinesign": entries({
    doc: "Signs each answer as it is sent.",
    formerly: "mod-online-sign",
    options: {
      id,
      policy: option(onlinePolicy, { default: ALL_DEFAULTS, doc: "The policy for its keys." }),
      "nsec-bitmap": list(recordType, {
        default: ["A", "AAAA"],
        doc: "The types that its NSEC records claim to exist.",
      }),
    },
  }),
};
