import { NameServer, type Software, type StartOptions, zoneFileName } from "../../support/name-server.ts";

const nsd: Software = {
  configFile: "nsd.conf",
  configText({ config, zones }, { directory, port }) {
    const primary = (domain: string) => `zone:\n  name: "${domain}"\n  zonefile: "${zoneFileName(domain)}"`;
    return `server:
  ip-address: 127.0.0.1@${port}
  server-count: 1
  username: ""
  database: ""
  pidfile: ""
  zonesdir: "${directory}"
  xfrdir: "${directory}"
  xfrdfile: "${directory}/xfrd.state"
  zonelistfile: "${directory}/zone.list"
  cookie-secret-file: "${directory}/cookie.secret"
  verbosity: 2
  xfrd-reload-timeout: 0
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
remote-control:
  control-enable: no
${config}
${/^\s*zone:/m.test(config) ? "" : Object.keys(zones).map(primary).join("\n")}
`;
  },
  commandLine: (configPath) => ["nsd", "-d", "-c", configPath],
  started: "nsd started",
  // SIGHUP makes NSD read changed zone files, but not its config.
  reloaded: "SIGHUP received",
};

export async function startNsd(options: StartOptions): Promise<NameServer> {
  return (await NameServer.prepare(nsd, options)).start();
}
