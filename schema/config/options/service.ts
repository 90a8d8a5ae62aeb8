import { entries, type Kind, list, option } from "../declaration.ts";
import { path } from "../values/paths.ts";
import { boolean, choice, text, time } from "../values/scalars.ts";

const severity = choice(["critical", "error", "warning", "notice", "info", "debug"]);

const logTarget: Kind<string> = {
  syntax: "stdout | stderr | syslog | path",
  parse: (value, scope) => (/^(stdout|stderr|syslog)$/i.test(value) ? value.toLowerCase() : path().parse(value, scope)),
};

export const server = {
  rundir: option(path(), {
    default: "/run/knot",
    doc: "The directory of the PID file and sockets.",
  }),
  user: option(text, { doc: "The `user` or `user:group` to become once the ports are bound." }),
  pidfile: option(path("server.rundir"), {
    default: "knot.pid",
    doc: "Where the process id is written.",
  }),
  "async-start": option(boolean, {
    default: "off",
    formerly: ["asynchronous-start"],
    doc: "Answers at once, with SERVFAIL for zones that are still loading.",
  }),
  "dbus-event": list(
    choice(["none", "running", "zone-updated", "external-verify", "keys-updated", "ksk-submission", "dnssec-invalid"]),
    {
      doc: "The events that are signalled on the system D-Bus.",
    },
  ),
  "dbus-init-delay": option(time(), {
    default: "1s",
    doc: "A pause for D-Bus listeners before zones load.",
  }),
};

export const sections = {
  log: entries({
    doc: "Where messages go, and from which severity up.",
    options: {
      target: option(logTarget, { required: true, formerly: ["to"], doc: "The destination." }),
      server: option(severity, { doc: "For messages about the server." }),
      control: option(severity, { doc: "For messages about control commands." }),
      zone: option(severity, { doc: "For messages about zones." }),
      quic: option(severity, { doc: "For messages about QUIC connections." }),
      any: option(severity, { doc: "For all messages." }),
    },
  }),
};
