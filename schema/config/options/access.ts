import { fromBase64 } from "../../../engine/bytes.ts";
import { InputError } from "../../../engine/problem.ts";
import { entries, type Kind, list, option, type ValuesOf } from "../declaration.ts";
import { addressRange, type Endpoint, endpoint } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { recordType } from "../values/record-type.ts";
import { id, reference } from "../values/references.ts";
import { base64Secret, boolean, choice, domainName, text } from "../values/scalars.ts";

const key = entries({
  doc: "TSIG keys (RFC 8945).",
  options: {
    id: option(domainName, { required: true, doc: "The key's name, which must be the same at both ends." }),
    algorithm: option(choice(["hmac-md5", "hmac-sha1", "hmac-sha224", "hmac-sha256", "hmac-sha384", "hmac-sha512"]), {
      default: "hmac-sha256",
      doc: "The key's algorithm.",
    }),
    secret: option(base64Secret, { required: true, doc: "The shared secret." }),
  },
});
export type TsigKey = ValuesOf<typeof key>;

const remoteAddress: Kind<Endpoint> = {
  syntax: endpoint(53).syntax,
  parse: (value, scope) => endpoint(scope.siblings.tls || scope.siblings.quic ? 853 : 53).parse(value, scope),
};

const keyPin: Kind<Uint8Array> = {
  syntax: "base64",
  parse(value) {
    const pin = fromBase64(value);
    if (pin?.length === 32) return pin;
    throw new InputError({ cause: "the value is not a key pin", fix: "write the SHA-256 of the public key in base64" });
  },
};

const ownerName: Kind<string> = {
  syntax: domainName.syntax,
  parse(value, scope) {
    domainName.parse(value, scope);
    return value;
  },
};

const remote = entries({
  doc: "Other servers: primaries, secondaries, parents and upstreams.",
  options: {
    id,
    tls: option(boolean, { default: "off", doc: "Reaches it over TLS (RFC 9103), and checks its certificate." }),
    quic: option(boolean, {
      default: "off",
      doc: "Reaches it over QUIC (RFC 9250). Its certificate is checked as with `tls`.",
    }),
    address: list(remoteAddress, {
      required: true,
      doc: "The server's addresses, tried in order. The port defaults to 53, or to 853 with `tls` or `quic`.",
    }),
    via: list(endpoint(0), {
      doc: "Source addresses. The Nth `address` uses the Nth of its family, or else the last.",
    }),
    key: option(reference<TsigKey>("key"), { doc: "The key that signs messages to and from it." }),
    "cert-key": list(keyPin, { doc: "Pins, of which its certificate's key must match one. They stand in for a CA." }),
    "cert-hostname": list(text, { unset: "its address", doc: "Names, of which its certificate must be for one." }),
    "ca-file": option(path(), {
      unset: "as `server.ca-file`",
      doc: "The authorities that may have issued its certificate, in PEM form.",
    }),
    "block-notify-after-transfer": option(boolean, {
      default: "off",
      doc: "Sends no NOTIFY for a version that came from it.",
    }),
    "no-edns": option(boolean, { default: "off", doc: "Leaves EDNS out of requests to it." }),
    "automatic-acl": option(boolean, { default: "on", doc: "Whether `server.automatic-acl` covers it." }),
  },
});
export type Remote = ValuesOf<typeof remote>;

const remotes = entries({
  doc: "Groups of remotes. A group's id can stand in any list of remotes.",
  options: { id, remote: list(reference<Remote>("remote"), { doc: "The members." }) },
});

export const remoteOrGroup: Kind<readonly Remote[]> = {
  syntax: "remote or group id",
  parse: (value, scope) =>
    scope.has("remotes", value)
      ? (scope.entry("remotes", value) as ValuesOf<typeof remotes>).remote
      : [scope.entry("remote", value) as Remote],
};

const acl = entries({
  doc: "Access rules. Nothing but ordinary queries is allowed until a zone lists a rule that allows it.",
  options: {
    id,
    address: list(addressRange, { unset: "any address", doc: "The clients that the rule matches." }),
    key: list(reference<TsigKey>("key"), { unset: "unsigned requests", doc: "The keys that the rule matches." }),
    remote: list(remoteOrGroup, { doc: "Matches the addresses and keys of these remotes." }),
    "name-servers": option(boolean, {
      default: "off",
      doc: "Matches only the addresses of the servers in the zone's own NS records.",
    }),
    protocol: list(choice(["udp", "tcp", "tls", "quic"]), {
      unset: "any",
      doc: "The transports that the rule matches.",
    }),
    "cert-key": list(keyPin, { doc: "Matches only TLS clients whose certificate's key has one of these pins." }),
    "cert-hostname": list(text, {
      doc: "Matches only clients with a certificate from `server.ca-file` for one of these names.",
    }),
    action: list(choice(["query", "notify", "transfer", "update"], { xfer: "transfer" }), {
      unset: "signed queries, or with `deny` everything",
      doc: "The kinds of request that the rule is about.",
    }),
    deny: option(boolean, { default: "off", doc: "Refuses what the rule matches." }),
    "update-type": list(recordType, { unset: "any type", doc: "The record types that an update may touch." }),
    "update-owner": option(choice(["key", "zone", "name"]), {
      unset: "any owner",
      doc: "Compares updated owners with the key's name, the zone's name or `update-owner-name`.",
    }),
    "update-owner-match": option(choice(["sub-or-equal", "equal", "sub", "pattern"]), {
      default: "sub-or-equal",
      doc: "Whether an updated owner must be that name, below it, or either. In a `pattern`, `*` is any one label.",
    }),
    "update-owner-name": list(ownerName, {
      doc: "Names for `update-owner: name`. One with no final dot is under the zone.",
    }),
  },
});
export type Acl = ValuesOf<typeof acl>;

export const sections = { key, remote, remotes, acl };

const authorityFile: Kind<string> = {
  syntax: 'path | ""',
  parse: (value, scope) => value && path().parse(value, scope),
};

export const server = {
  "ca-file": list(authorityFile, {
    unset: "the authorities that Node trusts",
    takesEmpty: true,
    doc: 'The authorities that vouch for remotes and for `acl.cert-hostname`, in PEM form. `""` is the system\'s.',
  }),
  "automatic-acl": option(boolean, {
    default: "off",
    doc: "Lets a zone's masters send NOTIFY, and the remotes it notifies transfer it, with no rule.",
  }),
};

export const zone = {
  acl: list(reference<Acl>("acl"), {
    doc: "The zone's access rules. The first that matches decides.",
  }),
};
