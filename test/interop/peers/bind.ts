import { NameServer, type Software, type StartOptions, zoneFileName } from "../../support/name-server.ts";

/** `options` goes inside the options block, of which named.conf may have only one. */
function bind(options = ""): Software {
  return {
    configFile: "named.conf",
    configText({ config, zones }, { directory, port }) {
      const primary = (domain: string) => `zone "${domain}" { type primary; file "${zoneFileName(domain)}"; };`;
      return `options {
  directory "${directory}";
  pid-file none;
  session-keyfile none;
  listen-on port ${port} { 127.0.0.1; };
  listen-on-v6 { none; };
  // Without these three, named looks up name servers and the root's keys on the internet.
  recursion no;
  notify explicit;
  dnssec-validation no;
  ${options}
};
controls { };
${config}
${/^\s*zone\s/m.test(config) ? "" : Object.keys(zones).map(primary).join("\n")}
`;
    },
    commandLine: (configPath) => ["named", "-g", "-n", "1", "-c", configPath],
    started: / running$/,
    reloaded: / running$/,
  };
}

export async function startBind({ options, ...rest }: StartOptions & { options?: string }): Promise<NameServer> {
  return (await NameServer.prepare(bind(options), rest)).start();
}
