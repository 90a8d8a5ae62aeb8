import type { Config } from "../config.ts";
import { list, option, type Report, settings } from "../declaration.ts";
import { endpoint } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { text, time } from "../values/scalars.ts";

export const sections = {
  control: settings({
    doc: "How the running server is managed.",
    options: {
      listen: option(path("server.rundir"), { default: "knot.sock", doc: "The control socket." }),
      timeout: option(time(), {
        default: "5s",
        doc: "How long a client of the socket may stay silent, or leave a reply unread. 0 is no limit.",
      }),
      acl: list(text, {
        noEffect: "the control socket is a file, guarded by its permissions",
        doc: "Access rules for control over the network.",
      }),
      "listen-http": list(endpoint(8053), { doc: "Where to serve the API, metrics and status page." }),
      "token-file": option(path(), { doc: "A file that holds the token for those. They need one." }),
    },
  }),
};

export function check({ control }: Config, report: Report): void {
  // Knot 1.99 also took an address, which here would quietly become a file's name.
  if (/[\\/](\d+(\.\d+){3}|[\da-f]*:[\da-f:]+)(@\d+)?$/i.test(control.listen)) {
    const cause = "control.listen is read as a socket's path, and not as an address";
    report(control, "listen", { severity: "warning", cause, fix: "for control over the network, use listen-http" });
  }
  if (control["listen-http"].length === 0 || control["token-file"] !== undefined) return;
  report(control, "listen-http", { cause: "the HTTP API needs a token", fix: "set token-file" });
}
