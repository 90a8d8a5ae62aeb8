import "../../support/portable-udp.ts";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { expect, test } from "vitest";
import { control } from "../../admin/control/controlling.ts";
import { refusal, scriptedPeer, startSecondary } from "../../authority/secondary/peers.ts";
import { update, zoneText } from "../../authority/update/updating.ts";
import { startInProcess } from "../../support/gateway.ts";

test("in a pattern of owners, * stands for exactly one label", async () => {
  const { server } = await startInProcess({
    zones: { "example.org": zoneText() },
    config: `acl:\n  - id: a\n    action: update\n    update-owner: name\n    update-owner-match: pattern
    update-owner-name: [_acme-challenge.*]\nzone:\n  - domain: example.org\n    acl: a\n`,
  });
  const owners = [
    "_ACME-challenge.www",
    "_acme-challenge",
    "_acme-challenge.a.b",
    "other.www",
    "x._acme-challenge.www",
  ];
  const rcodes = await Promise.all(owners.map((owner) => update(server, `add ${owner} 60 TXT x`)));
  expect(rcodes).toEqual(["NOERROR", "NOTAUTH", "NOTAUTH", "NOTAUTH", "NOTAUTH"]);
});

test("each address of a remote is reached from its own source, and the last serves the rest", async () => {
  const refusing = { AXFR: (request) => [refusal(request)] };
  const peers = [await scriptedPeer(refusing), await scriptedPeer(refusing), await scriptedPeer()];
  const more = peers.slice(1).map(({ port }) => `address: 127.0.0.1@${port}\n    `);
  await startSecondary(peers[0], { remote: `${more.join("")}via: ["::1", 127.0.0.2, 127.0.0.3]` });
  expect(peers.map(({ requests }) => requests[0].source)).toEqual(["127.0.0.2", "127.0.0.3", "127.0.0.3"]);
});

test("every control socket answers, and a reload closes the one that has gone", async () => {
  const { gateway, server } = await startInProcess({ config: "control:\n    listen: [a.sock, b.sock]\n" });
  const [first, second] = gateway.config.control.listen;
  const at = (path) => ({ config: { control: { listen: [path] } } });
  expect(await control(at(second), "status version")).toEqual(await control(at(first), "status version"));
  server.write({ config: "control:\n    listen: b.sock\n" });
  await control(at(second), "reload");
  expect([existsSync(first), existsSync(second)]).toEqual([false, true]);
});

test.runIf(process.platform === "linux")("control.backlog bounds the connections that wait", async () => {
  const { gateway } = await startInProcess({ config: "control:\n    backlog: 2\n" });
  const sockets = Array.from({ length: 8 }, () => connect(gateway.config.control.listen[0]));
  const outcomes = await Promise.allSettled(sockets.map((socket) => once(socket, "connect")));
  for (const socket of sockets) socket.destroy();
  // Linux lets one more wait than it is told to.
  expect(outcomes.filter(({ status }) => status === "fulfilled")).toHaveLength(3);
});
