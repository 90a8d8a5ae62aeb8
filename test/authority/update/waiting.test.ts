import { STRAY_UPDATE } from "./updating.ts";
import "../../support/portable-udp.ts";
import { createSocket } from "node:dgram";
import { describe, expect, onTestFinished, test } from "vitest";
import { parseName } from "../../../engine/name.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { TsigChain } from "../../../gateway/client/remote/tsig-chain.ts";
import { command } from "../../admin/control/controlling.ts";
import { decodeReply } from "../../support/dns-client.ts";
import { exchangeTcp, TcpConnection } from "../../support/transports.ts";
import { serve } from "../provider/serving.ts";
import { configWith, update, updateMessage, zoneText } from "./updating.ts";

const zones = { "example.org": zoneText() };
const ADD = "add new 60 A 192.0.2.2";
const secret = (id) => Buffer.alloc(32, id);
const keys = (...ids) =>
  `key:\n${ids.map((id) => `  - id: ${id}\n    algorithm: hmac-sha256\n    secret: ${secret(id).toString("base64")}\n`).join("")}`;
const zoneFor = (id, options = "") =>
  `acl:\n  - id: a\n    ${id ? `key: ${id}` : "address: 127.0.0.1"}\n    action: update\nzone:\n  - domain: example.org\n    acl: a\n${options}`;
const remote = ({ server }, more = "") => `remote:\n  - id: primary\n    address: 127.0.0.1@${server.port}\n${more}`;
const wireOf = (line) => encodeMessage(updateMessage([line]));
const rcodeOf = (reply) => decodeReply(reply).packet.rcode;

function signed({ clock }, id) {
  return new TsigChain({ id: parseName(id), algorithm: "hmac-sha256", secret: secret(id) }, clock).sign(wireOf(ADD));
}

const signedUpdate = async (running, id) => rcodeOf(await exchangeTcp(running.server, signed(running, id)));

/** `submit` sends an update over TCP, and resolves once it has arrived. */
async function frozen(config) {
  const running = await serve({ config, zones });
  await command(running.gateway, "zone-freeze example.org");
  const thaw = () => command(running.gateway, "zone-thaw example.org");
  async function submit(wire) {
    const connection = await TcpConnection.open(running.server);
    onTestFinished(() => connection.close());
    const rcode = async () => rcodeOf(await connection.receive());
    connection.send(wire, STRAY_UPDATE);
    expect(await rcode()).toBe("NOTAUTH");
    return { connection, rcode };
  }
  return { ...running, thaw, submit };
}

describe("an update that waits for a thaw", () => {
  const byKey = keys("k") + zoneFor("k");
  test.each([
    ["its rule is gone", keys("k", "other") + zoneFor("other"), "NOTAUTH"],
    [
      "its key has another secret",
      byKey.replace(secret("k").toString("base64"), secret("x").toString("base64")),
      "NOTAUTH",
    ],
    ["nothing that matters has changed", keys("k", "other") + zoneFor("k"), "NOERROR"],
  ])("is judged anew when %s", async (_, config, rcode) => {
    const running = await frozen(byKey);
    const updating = await running.submit(signed(running, "k"));
    await running.reload({ config });
    await running.thaw();
    expect([await updating.rcode(), await running.serial()]).toEqual([rcode, rcode === "NOERROR" ? 2 : 1]);
  });

  test("goes to the primary when the zone has become a secondary", async () => {
    const primary = await serve({ config: zoneFor(), zones });
    const { submit, reload, thaw, serial } = await frozen(configWith());
    const updating = await submit(wireOf(ADD));
    await reload({ config: configWith({ master: "primary" }, remote(primary)) });
    await thaw();
    expect([await updating.rcode(), await primary.serial(), await serial()]).toEqual(["NOERROR", 2, 1]);
  });

  test("leaves room for other TCP clients, and gives up its place when its own goes", async () => {
    const { server, submit, thaw, logged, answer } = await frozen(configWith({}, "server:\n    tcp-max-clients: 4\n"));
    const { connection } = await submit(wireOf("add gone 60 A 192.0.2.2"));
    expect(await update(server, ADD)).toBe("SERVFAIL");
    connection.socket.resetAndDestroy();
    await expect.poll(() => logged("the client has gone")).toHaveLength(1);
    const updating = await submit(wireOf(ADD));
    await thaw();
    expect([await updating.rcode(), await answer("gone.example.org A")]).toEqual(["NOERROR", "NXDOMAIN"]);
  });

  test("over UDP is one of at most 256, for at most 30 seconds", async () => {
    const { server, thaw, clock, serial } = await frozen(configWith());
    const rcodes = [];
    const socket = createSocket("udp4").on("message", (reply) => rcodes.push(rcodeOf(reply)));
    onTestFinished(() => void socket.close());
    for (let sent = 1; sent <= 260; sent++) {
      socket.send(wireOf(ADD), server.port, "127.0.0.1");
      if (sent % 52 === 0) await clock.untilWaiting(Math.min(sent, 256), 30);
    }
    await expect.poll(() => rcodes).toEqual(Array(4).fill("SERVFAIL"));
    await clock.advance(30);
    await expect.poll(() => rcodes).toEqual(Array(260).fill("SERVFAIL"));
    await thaw();
    expect([await update(server, "absent new"), await serial()]).toEqual(["NOERROR", 1]);
  });
});

test.each([
  ["an unsigned update goes under the remote's key", undefined, "link", "NOERROR"],
  ["a signed update goes under the remote's key", "client", "link", "NOERROR"],
  ["the client's signature serves where the remote's key may not update", "client", "client", "NOERROR"],
  ["the address serves where the remote's key may not update", undefined, undefined, "NOERROR"],
  ["the primary's refusal of both comes back", "client", "other", "NOTAUTH"],
])("through a secondary, %s", async (_, clientKey, allowed, rcode) => {
  const all = keys("client", "link", "other");
  const primary = await serve({ config: all + zoneFor(allowed), zones });
  const config = all + remote(primary, "    key: link\n") + zoneFor(clientKey, "    master: primary\n");
  const secondary = await serve({ config });
  const result = await (clientKey ? signedUpdate(secondary, clientKey) : update(secondary.server, ADD));
  expect([result, await primary.serial()]).toEqual([rcode, rcode === "NOERROR" ? 2 : 1]);
});
