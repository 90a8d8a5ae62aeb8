import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { NameServer } from "../support/name-server.ts";
import { outputOf } from "../support/program.ts";
import { CHECKOUT, gateway } from "../support/sheetbend.ts";

const NETWORK = `ip link set lo up; ip link add v0 type veth peer v1; ip link set v0 up; ip link set v1 up
ip address add 172.17.0.2/16 dev v0; ip route add default via 172.17.0.1; ip address add 172.17.0.1/32 dev lo
exec "$@"`;

test("in a container, the default allow leaves out the bridge's address", async () => {
  const server = await NameServer.prepare(gateway, {
    config: "resolver:\n  - id: out\n    type: forward\n    host: 127.0.0.1@9\n",
    wrapper: ["unshare", "-n", "sh", "-ec", NETWORK, "sh"],
    env: { container: "podman" },
  });
  await server.start();
  const statusFor = async (from) => {
    const dig = ["dig", "-b", from, "-p", `${server.port}`, "@127.0.0.1", "name.test"];
    return /status: (\w+)/.exec(await outputOf(["nsenter", "-n", "-t", `${server.pid}`, ...dig]))[1];
  };
  expect([await statusFor("172.17.0.1"), await statusFor("172.17.0.2")]).toEqual(["REFUSED", "SERVFAIL"]);
  expect(server.log).toContain("not for 172.17.0.1, the container's bridge");
});

test("the Dockerfile's examples keep clients' addresses", () => {
  const examples = readFileSync(join(CHECKOUT, "conf/Dockerfile"), "utf8").match(/docker run .*/g);
  expect(examples.filter((line) => / -p /.test(line) || !line.includes("--network host"))).toEqual([]);
});
