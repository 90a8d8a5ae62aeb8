import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { freePort } from "../support/ports.ts";
import { outputOf } from "../support/program.ts";
import { startSheetbend } from "../support/sheetbend.ts";

/** A network of its own, where the kernel allows Fast Open both ways and its counters are the server's alone. */
const SET_UP = 'ip link set lo up && echo 3 > /proc/sys/net/ipv4/tcp_fastopen && exec "$@"';
const wrapper = ["unshare", "-n", "sh", "-c", SET_UP, "sh"];

/** How many connections have brought data with their SYN. */
function fastOpened(pid: number): number {
  const [names, counts] = readFileSync(`/proc/${pid}/net/netstat`, "utf8")
    .split("\n", 2)
    .map((line) => line.split(" "));
  return Number(counts[names.indexOf("TCPFastOpenPassive")]);
}

test("tcp-fastopen sends a NOTIFY, or a proxied query, with the SYN", async () => {
  const port = await freePort();
  const setup = (serial: number, toRemotes: string, inModule: string) => ({
    config: `server:
    tcp-fastopen: ${toRemotes}
remote:
  - id: self
    address: 127.0.0.1@${port}
mod-dnsproxy:
  - id: on
    remote: self
    address: 127.0.0.2
    fallback: off
    tcp-fastopen: ${inModule}
zone:
  - domain: a.test
    notify: self
    module: mod-dnsproxy/on
`,
    zones: { "a.test": `$TTL 60\n@ SOA ns admin ${serial} 1h 1h 1w 60\n@ NS ns\nns A 192.0.2.1\n` },
  });
  const server = await startSheetbend({ ...setup(1, "on", "off"), port, wrapper });
  const notified = (count: number) => expect.poll(() => server.log.match(/notify, outgoing/gi)?.length).toBe(count);
  const kdig = ["nsenter", "-n", "-t", `${server.pid}`, "kdig", "@127.0.0.1", "-p", `${port}`, "-b", "127.0.0.2"];
  const askProxy = async () => expect(await outputOf([...kdig, "+tcp", "+short", "ns.a.test"])).toBe("192.0.2.1\n");
  const reload = async (...changed: Parameters<typeof setup>) => {
    server.write(setup(...changed));
    await server.reload();
    await notified(changed[0]);
    await askProxy();
    return fastOpened(server.pid);
  };
  // The first connection only fetches the cookie.
  await notified(1);
  expect([await reload(2, "off", "off"), await reload(3, "on", "off"), await reload(4, "off", "on")]).toEqual([
    0, 1, 2,
  ]);
});
