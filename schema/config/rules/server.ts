import type { Config } from "../config.ts";
import type { Report } from "../declaration.ts";

export function checkListeners({ server }: Config, report: Report): void {
  if (server["listen-https"].length > 0 && !server["cert-file"]) {
    report(server, "listen-https", { cause: "listen-https needs a certificate", fix: "set cert-file and key-file" });
  }
  if (server["cert-file"] === undefined || server["key-file"] !== undefined) return;
  report(server, "cert-file", { cause: "cert-file and key-file go together", fix: "set both or neither" });
}

export function checkXdp({ xdp }: Config, report: Report): void {
  if (!xdp.tcp || !xdp["route-check"]) return;
  const cause = "with route-check, TCP is served through sockets";
  report(xdp, "tcp", { severity: "warning", cause, fix: "turn one of the two off" });
}

export function checkControl({ control }: Config, report: Report): void {
  // Knot 1.99 also took an address, which here would quietly become a file's name.
  if (control.listen.some((path) => /[\\/](\d+(\.\d+){3}|[\da-f]*:[\da-f:]+)(@\d+)?$/i.test(path))) {
    const cause = "control.listen is read as a socket's path, and not as an address";
    report(control, "listen", { severity: "warning", cause, fix: "for control over the network, use listen-http" });
  }
  if (control["listen-http"].length === 0 || control["token-file"] !== undefined) return;
  report(control, "listen-http", { cause: "the HTTP API needs a token", fix: "set token-file" });
}
