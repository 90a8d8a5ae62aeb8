import { scryptSync } from "node:crypto";
import { parseAddress } from "../../../../engine/address.ts";
import { databaseProvider } from "./database.ts";
import type { Draft, Options } from "./draft.ts";
import type { Part } from "./settings.ts";

// Both ends are imported on their own, and must arrive at the same catalog and key.
const CATALOG = "replication.invalid";
const KEY = "replication";

/** Turns the replication plugins into a catalog zone, and returns the other plugins. `port` is our own. */
export function convertReplication(plugins: readonly Part[], draft: Draft, home: string, port: number): Part[] {
  const servers = plugins.filter((part) => part.is("ReplicationServerPlugin"));
  const clients = plugins.filter((part) => part.is("ReplicationClientPlugin"));
  for (const part of [...servers, ...clients]) {
    if (draft.entries("key").length > 0) {
      draft.notes.push(`${part.title}: left out, as one replication plugin is imported; see docs/catalog-zones.md`);
    } else if (servers.includes(part)) serve(part, draft, home);
    else follow(part, draft, home, port);
    part.present("rmiServerHostname", "rmiPort", "rmiPassword", "serverAddress", "replicationInterval");
    part.present("driver", "url", "username", "password");
  }
  return plugins.filter((part) => !servers.includes(part) && !clients.includes(part));
}

function serve(part: Part, draft: Draft, home: string): void {
  const provider = databaseProvider(part, draft, home);
  if (provider === undefined) return;
  addKey(part, draft);
  draft.add("acl", { id: "replicas", key: KEY, action: "transfer" });
  const acl = ["replicas", "name-servers"];
  addTemplate(draft, { id: "replicated", acl, "catalog-role": "member", "catalog-zone": CATALOG });
  provider.template = "replicated";
  draft.add("zone", { domain: CATALOG, "catalog-role": "generate", acl: "replicas" });
  draft.notes.push(`${part.title}: replicas now fetch over the DNS port, with a key made from rmiPassword`);
}

function follow(part: Part, draft: Draft, home: string, port: number): void {
  const address = (part.text("serverAddress") ?? "localhost").replace(/^localhost$/i, "127.0.0.1");
  if (!parseAddress(address)) {
    draft.notes.push(`${part.title}: left out, as serverAddress is a name; write the address there and import again`);
    return;
  }
  const provider = databaseProvider(part, draft, home);
  if (provider === undefined) return;
  addKey(part, draft);
  draft.add("remote", { id: "origin", address: `${address}@${port}`, key: KEY });
  const interval = `${Math.max(part.number("replicationInterval") ?? 60, 2)}s`;
  const secondary = { master: "origin", "refresh-max-interval": interval, "retry-max-interval": interval };
  addTemplate(draft, { id: "replica", acl: "name-servers", ...secondary });
  const role = { "catalog-role": "interpret", "catalog-template": "replica", "catalog-provider": provider.id };
  draft.add("zone", { domain: CATALOG, ...secondary, ...role });
  draft.notes.push(
    `${part.title}: it now fetches from the server's DNS port, taken to be ${port}, with a key made from rmiPassword`,
    `${part.title}: delete the rows that Eagle replicated, or they stay as they are`,
  );
}

function addTemplate(draft: Draft, options: Options): void {
  draft.add("template", { ...draft.entries("template")[0], ...options });
}

function addKey(part: Part, draft: Draft): void {
  const secret = scryptSync(part.required("rmiPassword"), CATALOG, 32).toString("base64");
  draft.add("key", { id: KEY, algorithm: "hmac-sha256", secret });
}
