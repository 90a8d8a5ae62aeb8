import { resolve } from "node:path";
import { InputError } from "../../../../engine/problem.ts";
import { quote } from "../../../../schema/config/wording.ts";
import { databaseProvider } from "./database.ts";
import { Draft } from "./draft.ts";
import { convertReplication } from "./replication.ts";
import { childrenOf, Part, Settings } from "./settings.ts";
import type { Element } from "./xml.ts";

const MAX_PORT = 65_535;
const POOL_SETTINGS = ["TCP", "UDP"].flatMap((transport) =>
  ["MinSize", "MaxSize", "ShutdownTimeout"].map((setting) => `${transport}ThreadPool${setting}`),
);
const GROUPS = { ZoneProviders: "ZoneProvider", Resolvers: "Resolver", Plugins: "Plugin" };
const MANAGEMENT = "there is no RMI; use `sheetbend status`, `reload` and `stop`, or set control.listen-http";

/** `home` is the directory that Eagle runs in, where its relative paths start. */
export function convertEagle(root: Element | undefined, home: string): Draft {
  if (root?.tag.toLowerCase() !== "config") {
    throw new InputError({ cause: "it has no <Config> element", fix: "name Eagle's conf/config.xml" });
  }
  const draft = new Draft();
  const values = childrenOf(root, "System").flatMap(({ children }) => children);
  const system = new Settings(
    "<System>",
    values.map(({ tag, text }) => [tag, text]),
  );
  const [providers, resolvers, plugins] = Object.entries(GROUPS).map(([group, tag]) =>
    childrenOf(root, group).flatMap((parent) => childrenOf(parent, tag).map((element) => new Part(element))),
  );
  const [port] = convertSystem(system, draft);
  const others = [
    ...providers.filter((part) => !convertProvider(part, draft, home)),
    ...resolvers.filter((part) => !convertResolver(part, draft)),
    ...convertReplication(plugins, draft, home, port).filter((part) => !convertPlugin(part, draft, home)),
  ];
  for (const { title, className } of others) {
    draft.notes.push(`${title}: the Java class ${quote(className)} has no equivalent; write it as a plugin`);
  }
  for (const settings of [system, ...[providers, resolvers, plugins].flat().filter((part) => !others.includes(part))]) {
    for (const name of settings.unasked) draft.notes.push(`${settings.title}: ${quote(name)} has no equivalent`);
  }
  const known = ["System", ...Object.keys(GROUPS)].flatMap((tag) => childrenOf(root, tag));
  const strays = Object.entries(GROUPS).flatMap(([group, tag]) =>
    childrenOf(root, group).flatMap((parent) =>
      parent.children.filter((child) => !childrenOf(parent, tag).includes(child)),
    ),
  );
  for (const { tag } of [...root.children.filter((child) => !known.includes(child)), ...strays]) {
    draft.notes.push(`the element ${quote(tag)} has no equivalent`);
  }
  return draft;
}

/** Returns the ports. */
function convertSystem(system: Settings, draft: Draft): number[] {
  const orElse = <Value>(values: Value[], fallback: Value): Value[] => (values.length > 0 ? values : [fallback]);
  const ports = orElse(system.numbers("Port", MAX_PORT), 53);
  const addresses = orElse(system.all("Address"), "0.0.0.0").map((one) => one.replace(/^localhost$/i, "127.0.0.1"));
  draft.set("server", {
    listen: addresses.flatMap((address) => ports.map((port) => `${address}@${port}`)),
    rundir: "state",
    "default-response": system.choice("DefaultResponse", "nxdomain", "noerror") ?? "nxdomain",
    "require-zones": system.flag("RequireZones") || undefined,
    "tcp-remote-io-timeout": Math.min(1000 * (system.number("AXFRTimeout") ?? 60), 2 ** 31 - 1),
  });
  draft.set("database", { storage: "state" });
  draft.add("log", { target: "stderr", any: "info" });
  draft.add("acl", { id: "name-servers", "name-servers": true, action: "transfer" });
  // Eagle never writes to a zone file.
  draft.add("template", { id: "default", storage: "state", "zonefile-sync": "-1", acl: "name-servers" });
  const pools = system.present(...POOL_SETTINGS);
  if (pools.length > 0) draft.notes.push(`${pools.join(", ")}: there are no thread pools to size`);
  const management = system.present("RemoteManagementPort", "RemoteManagementPassword");
  if (management.length > 0) draft.notes.push(`${management.join(", ")}: ${MANAGEMENT}`);
  return ports;
}

// Each of these returns false for a class that it does not know.

function convertProvider(part: Part, draft: Draft, home: string): boolean {
  if (part.is("DBZoneProvider")) {
    databaseProvider(part, draft, home);
    return true;
  }
  if (!part.is("FileZoneProvider")) return false;
  const seconds = Math.ceil((part.number("pollingInterval") || 10_000) / 1000);
  draft.add("provider", {
    id: draft.idFor("provider", part.name),
    type: "directory",
    path: resolve(home, part.required("zoneFileDirectory")),
    "poll-interval": part.flag("autoReloadZones") ? `${seconds}s` : 0,
  });
  return true;
}

function convertResolver(part: Part, draft: Draft): boolean {
  const id = draft.idFor("resolver", part.name);
  if (part.is("AuthoritativeResolver")) {
    draft.add("resolver", { id, type: "authoritative" });
    return true;
  }
  if (!part.is("ForwardingResolver")) return false;
  const seconds = (name: string): string | undefined => part.number(name)?.toString().concat("s");
  const failover = {
    "max-errors": part.number("maxerrors"),
    "error-window": seconds("errorWindowsSize"),
    probe: part.text("validationQuery"),
    "probe-interval": seconds("validationInterval"),
  };
  draft.add("resolver", {
    id,
    type: "forward",
    host: `${part.required("server")}@${part.number("port", MAX_PORT) ?? 53}`,
    protocol: part.flag("tcp") ? "tcp" : undefined,
    timeout: seconds("timeout"),
    ...(failover["max-errors"] !== undefined && failover["error-window"] ? failover : { "mark-down": false }),
  });
  draft.notes.push(`${part.title}: it now serves loopback and private addresses only; list other clients in "allow"`);
  return true;
}

function convertPlugin(part: Part, draft: Draft, home: string): boolean {
  if (part.is("RMIRemoteManagementPlugin")) {
    part.present("port", "password", "rmiServerHostname");
    draft.notes.push(`${part.title}: ${MANAGEMENT}`);
    return true;
  }
  if (!part.is("QueryStatsPlugin")) return false;
  draft.set("statistics", {
    "totals-file": resolve(home, part.required("filePath")),
    "totals-format": "xml",
    "totals-timer": `${part.number("savingInterval") ?? 60}s`,
  });
  return true;
}
