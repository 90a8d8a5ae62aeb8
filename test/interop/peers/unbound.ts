import { NameServer, type Software, type StartOptions } from "../../support/name-server.ts";
import { freePort } from "../../support/ports.ts";
import type { Target } from "../../support/transports.ts";

interface UnboundOptions extends StartOptions {
  /** Which server to ask for each zone. Unless "." is among them, the root is a closed port on loopback. */
  stubs?: Record<string, Target | Target[]>;
  /** DS or DNSKEY records in zone-file text. */
  trustAnchors?: string[];
}

/** A validating resolver. Ask it with `{ flags: dnsPacket.RECURSION_DESIRED }`. */
export async function startUnbound({ stubs, trustAnchors = [], ...options }: UnboundOptions): Promise<NameServer> {
  const stubZones = Object.entries({ ".": { port: await freePort() }, ...stubs }).map(
    ([zone, servers]) =>
      `stub-zone:\n  name: "${zone}"${[servers]
        .flat()
        .map(({ host = "127.0.0.1", port }) => `\n  stub-addr: ${host}@${port}`)
        .join("")}`,
  );
  const unbound: Software = {
    configFile: "unbound.conf",
    configText: ({ config }, { directory, port }) => `server:
  interface: 127.0.0.1@${port}
  # No packet from this address can leave the machine, whatever a referral says.
  outgoing-interface: 127.0.0.1
  do-ip6: no
  do-not-query-localhost: no
  directory: "${directory}"
  chroot: ""
  username: ""
  pidfile: ""
  use-syslog: no
  verbosity: 1
  val-log-level: 2
  module-config: "validator iterator"
  trust-anchor-signaling: no
  local-zone: "test." nodefault
${trustAnchors.map((record) => `  trust-anchor: "${record}"`).join("\n")}
${stubZones.join("\n")}
${config}
`,
    commandLine: (configPath) => ["unbound", "-d", "-c", configPath],
    started: "start of service",
    reloaded: "start of service",
  };
  return (await NameServer.prepare(unbound, options)).start();
}
