//   upstream ──(while the zone is a secondary)──> gateway ──> secondary
//                                                    └──────> edge
import { setTimeout as pause } from "node:timers/promises";
import dnsPacket from "dns-packet";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { apiSetup } from "../../admin/http/api-client.ts";
import { startInstrumented } from "../../authority/publish/instrumented.ts";
import { OPEN_ACL, updateMessage } from "../../authority/update/updating.ts";
import { FakeClock } from "../../support/clock.ts";
import { freePort } from "../../support/ports.ts";
import { exchangeTcp } from "../../support/transports.ts";
import { Server } from "./server.ts";

export const ZONE = "example.org";
/** A secondary zone of the gateway that no command touches. It shares the only transfer slot. */
export const BYSTANDER = "bystander.test";
export const TCP_CLIENTS = 48;
/** A follower that has to wait this long has missed a NOTIFY. */
export const REFRESH = 3600;
/** Real time after which work counts as stuck. */
export const PATIENCE_MS = 15_000;

export const soa = (serial) => `@ 300 SOA ns admin ${serial} ${REFRESH} 5 2419200 60`;
export const updateOf = (lines) => Buffer.from(encodeMessage(updateMessage(lines)));

const ZONE_TEXT = `${soa(1)}\n@ 300 NS ns\nns 300 A 192.0.2.53\n`;
const edge = await startInstrumented();
const api = await apiSetup();
const ports = { upstream: await freePort(), gateway: await freePort(), secondary: await freePort() };
const remotes = Object.entries(ports).map(([id, port]) => `  - id: ${id}\n    address: 127.0.0.1@${port}\n`);
const COMMON = `${OPEN_ACL}remote:\n${remotes.join("")}`;

const UPSTREAM = `${COMMON}zone:
  - domain: ${ZONE}
    acl: local
    notify: gateway
  - domain: ${BYSTANDER}
    acl: local
`;

const SECONDARY = `${COMMON}zone:
  - domain: ${ZONE}
    acl: local
    master: gateway
`;

function gatewayConfig({ source, isSigned, sync }) {
  const entry = `  - domain: ${ZONE}\n    template: tested\n    file: zones/${ZONE}.zone\n`;
  const declarations = {
    file: entry,
    upstream: `${entry}    master: upstream\n`,
    folder: "provider:\n  - id: folder\n    type: directory\n    path: zones\n    template: tested\n",
    nowhere: "",
  };
  return `server:
    transfers: 1
    tcp-max-clients: ${TCP_CLIENTS}
${edge.config}    token-file: edge.token
${api.config}${COMMON}template:
  - id: tested
    acl: local
    notify: secondary
    zonefile-sync: ${sync}
    dnssec-signing: ${isSigned ? "on" : "off"}
zone:
  - domain: ${BYSTANDER}
    master: upstream
${declarations[source]}`;
}

/** The real side of a run: three gateways on one clock, the Worker, and the work that is under way. */
export class Network {
  readonly clock = new FakeClock();
  readonly log = [];
  readonly upstream = new Server("upstream", ports.upstream, this.clock, this.log);
  readonly gateway = new Server("gateway", ports.gateway, this.clock, this.log);
  readonly secondary = new Server("secondary", ports.secondary, this.clock, this.log);
  readonly servers = [this.upstream, this.gateway, this.secondary];
  readonly edge = edge;
  readonly api = api;
  /** The latest of each, which never reject. */
  reloading = Promise.resolve();
  restarting = Promise.resolve();
  purging = Promise.resolve();
  readonly #underWay = new Map<Promise<void>, string>();
  readonly #failures = [];

  async start(settings) {
    await edge.control("reset");
    this.upstream.write(UPSTREAM, { [`${ZONE}.zone`]: ZONE_TEXT, [`${BYSTANDER}.zone`]: ZONE_TEXT });
    this.secondary.write(SECONDARY);
    this.configure(settings, { ...api.files, "edge.token": edge.token, [`zones/${ZONE}.zone`]: ZONE_TEXT });
    for (const server of this.servers) await server.start();
  }

  configure(settings, files = {}) {
    this.gateway.write(gatewayConfig(settings), files);
  }

  /** Lets `work` go on beside later commands. If it rejects or never ends, `finish` throws. */
  begin(what, work) {
    const ended = work.then(
      () => {},
      (cause) => void this.#failures.push(new Error(`${what} failed: ${cause.message}`, { cause })),
    );
    this.#underWay.set(ended, what);
    return ended.then(() => void this.#underWay.delete(ended));
  }

  /** Waits for `work`, which must not depend on a later command. */
  async wait(what, work) {
    const giveUp = new AbortController();
    const stuck = pause(PATIENCE_MS, undefined, giveUp).then(() => Promise.reject(new Error(`${what} never ends`)));
    return Promise.race([work, stuck]).finally(() => giveUp.abort());
  }

  async configured() {
    await this.wait("a reload", this.reloading);
    await this.wait("a restart", this.restarting);
  }

  async finish() {
    for (const [work, what] of this.#underWay) await this.wait(what, work);
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  /** Whether the update was acknowledged. */
  async update(server, lines) {
    const reply = await exchangeTcp(server, updateOf(lines), { timeout: 10 * PATIENCE_MS }).catch(() => undefined);
    return reply !== undefined && dnsPacket.decode(reply).rcode === "NOERROR";
  }

  async stop() {
    await this.wait("a restart", this.restarting);
    await this.wait("a stop", Promise.all(this.servers.map((server) => server.stop())));
  }
}
