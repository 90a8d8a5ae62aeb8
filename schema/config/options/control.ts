import { list, option, settings } from "../declaration.ts";
import { endpoint } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { integer, text, time } from "../values/scalars.ts";

export const sections = {
  control: settings({
    doc: "How the running server is managed.",
    options: {
      listen: list(path("server.rundir"), {
        default: "knot.sock",
        takesEmpty: true,
        doc: "The control sockets. Commands use the first.",
      }),
      backlog: option(integer(), { default: "511", doc: "How many connections may wait for each to accept them." }),
      timeout: option(time(), {
        default: "5s",
        doc: "How long a client of the socket may stay silent, or leave a reply unread. 0 is no limit.",
      }),
      acl: list(text, {
        noEffect: "the control socket is a file, guarded by its permissions",
        doc: "Access rules for control over the network.",
      }),
      "listen-http": list(endpoint(8053), { doc: "Where to serve the API, metrics and console." }),
      "token-file": option(path(), { doc: "A file that holds the token for those. They need one." }),
      "read-token-file": option(path(), {
        doc: "A file that holds a second token, which reads only metrics and status.",
      }),
    },
  }),
};
