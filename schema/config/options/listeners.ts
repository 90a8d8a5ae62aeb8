import type { Config } from "../config.ts";
import { list, option, type Report } from "../declaration.ts";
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

export function check({ server }: Config, report: Report): void {
  const secure = (["listen-tls", "listen-https"] as const).find((name) => server[name].length > 0);
  if (secure && !server["cert-file"] && !server["key-file"]) {
    report(server, secure, { cause: `${secure} needs a certificate`, fix: "set cert-file and key-file" });
  }
  if ((server["cert-file"] === undefined) === (server["key-file"] === undefined)) return;
  const written = server["cert-file"] === undefined ? "key-file" : "cert-file";
  report(server, written, { cause: "cert-file and key-file go together", fix: "set both or neither" });
}
