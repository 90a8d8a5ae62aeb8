import { list, option } from "../declaration.ts";
import { addressRange, endpoint } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { integer, size, time } from "../values/scalars.ts";

export const server = {
  "listen-tls": list(endpoint(853), {
    doc: "Where to answer over TLS (RFC 7858). The port defaults to 853.",
  }),
  "listen-https": list(endpoint(443), {
    doc: "Where to answer over HTTPS (RFC 8484). The port defaults to 443.",
  }),
  "listen-quic": list(endpoint(853), {
    doc: "Where to answer over QUIC (RFC 9250). The port defaults to 853.",
  }),
  "quic-max-clients": option(integer(1), { default: "10000", doc: "How many QUIC clients may be connected." }),
  "quic-outbuf-max-size": option(size(), {
    default: "100M",
    doc: "Memory for QUIC requests that are partly here, and replies that clients have yet to take. Past it, streams are reset.",
  }),
  "quic-idle-close-timeout": option(time(1), {
    default: "4s",
    doc: "How long a QUIC client may stay silent, or take over one message.",
  }),
  "cert-file": option(path(), {
    unset: "self-signed",
    doc: "The certificate chain for these, in PEM form. A reload reads it again.",
  }),
  "key-file": option(path(), {
    unset: "made once, and kept in `database.kasp-db`",
    doc: "The certificate's private key, in PEM form.",
  }),
  "proxy-allowlist": list(addressRange, {
    doc: "Proxies that may name the real client in a PROXY v2 header, over UDP, TCP or inside TLS.",
  }),
};
