import { list, option } from "../declaration.ts";
import { addressRange, endpoint } from "../values/network.ts";
import { path } from "../values/paths.ts";

export const server = {
  "listen-tls": list(endpoint(853), {
    doc: "Where to answer over TLS (RFC 7858). The port defaults to 853.",
  }),
  "listen-https": list(endpoint(443), {
    doc: "Where to answer over HTTPS (RFC 8484). The port defaults to 443.",
  }),
  "cert-file": option(path(), { doc: "The certificate chain for both, in PEM form. A reload reads it again." }),
  "key-file": option(path(), { doc: "The certificate's private key, in PEM form." }),
  "proxy-allowlist": list(addressRange, {
    doc: "Proxies that may name the real client in a PROXY v2 header, over UDP, TCP or inside TLS.",
  }),
};
