import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { Publisher } from "../../../gateway/authority/publish/publisher.ts";
import { EdgeClient } from "../../../gateway/client/edge/client.ts";
import { atEnd } from "../../support/cleanup.ts";
import { NameServer } from "../../support/name-server.ts";
import { freePort } from "../../support/ports.ts";
import { gateway, SHEETBEND } from "../../support/sheetbend.ts";
import { READ_TOKEN } from "../../support/workerd.ts";
import { desired } from "../publish/instrumented.ts";

/** Makes these zones all that the edge has. */
export function publish(edge, zones) {
  return new Publisher().publish(new EdgeClient(edge), desired(zones), { now: 0, explicit: true, force: true });
}

export function mirrorConfig(url: string, more = "") {
  return `provider:\n  - id: edge\n    type: edge\n    url: ${url}\n    token-file: read.token\n${more}`;
}

/** Stands between a mirror and `target`. It notes each request, `alter` may change a reply, and past `mostPages` it runs out of CPU time. */
export async function startProxy(target: string | undefined) {
  const proxy = {
    url: "",
    target,
    requests: [] as string[],
    mostPages: Infinity,
    alter: (_path: string, body: Buffer) => body,
  };
  const server = createServer(async (request, response) => {
    try {
      const { method, url } = request;
      const headers = Object.entries(request.headers).filter(([name]) => /^(authorization|if-none-match)$/.test(name));
      const body = method === "POST" ? await buffer(request) : undefined;
      if (body && JSON.parse(`${body}`).length > proxy.mostPages)
        return void response.writeHead(503).end("error code: 1102");
      const reply = await fetch(proxy.target + url, { method, headers, body });
      proxy.requests.push(`${method} ${url} ${reply.status}`);
      const passed = [...reply.headers].filter(([name]) => !/^(content|transfer)-/.test(name));
      const altered = proxy.alter(url, Buffer.from(await reply.arrayBuffer()));
      response.writeHead(reply.status, Object.fromEntries(passed)).end(altered);
    } catch {
      response.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  atEnd(() => void server.close().closeAllConnections());
  proxy.url = `http://127.0.0.1:${server.address().port}`;
  return proxy;
}

/** `sheetbend mirror`, ready to answer. Its storage is `state` in its directory. */
export async function startMirrorCommand(
  url: string,
  { program = SHEETBEND, args = ["--poll-interval", "1"], ...options } = {},
) {
  const port = options.port ?? (await freePort());
  const software = {
    ...gateway,
    configText: () => "",
    commandLine: () => [...program, "mirror", url, "--listen", `127.0.0.1@${port}`, "--storage", "state", ...args],
  };
  return (
    await NameServer.prepare(software, { ...options, port, env: { SHEETBEND_READ_TOKEN: READ_TOKEN, ...options.env } })
  ).start();
}
