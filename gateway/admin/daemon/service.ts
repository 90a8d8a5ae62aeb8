import { chownSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { messageOf } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import type { Config } from "../../../schema/config/config.ts";
import { sameRdatas } from "../../authority/alias/addresses.ts";
import type { DnssecEvents } from "../../authority/dnssec/events.ts";
import type { Context } from "../../platform/context.ts";
import type { LogService } from "../../platform/log/service.ts";
import type { Service } from "../../platform/service.ts";
import { errorCode, systemProblem } from "../../platform/system-error.ts";
import { sendUnixDatagram } from "../../platform/unix-datagram.ts";
import { type Account, becomeAccount, findAccount } from "../../platform/user.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { ExternalValidation } from "../external/service.ts";
import type { SystemBus } from "./dbus.ts";

type Uses = Context<{ logging: LogService; zones: ZoneSet; events: DnssecEvents; validation: ExternalValidation }>;
type BusEvent = Config["server"]["dbus-event"][number];

/** What the system around a server expects of it: a user, a PID file, and word to systemd and D-Bus. */
export class DaemonService implements Service {
  readonly #context: Uses;
  #pidFile: string | undefined;
  #bus: SystemBus | undefined;
  #started = false;

  constructor(context: Uses) {
    this.#context = context;
  }

  /** Every port is bound by now. */
  async open(): Promise<void> {
    const { server } = this.#context.config;
    const account = server.user ? findAccount(server.user) : undefined;
    if (server["dbus-event"].some((event) => event !== "none")) await this.#joinBus();
    this.#makeRundir(account);
    if (account === undefined) return;
    if (process.getuid?.() === 0) this.#context.logging.giveFilesTo(account);
    becomeAccount(account);
  }

  /** Not sooner: a second gateway on the same storage has been refused by now, and must leave the file alone. */
  prepare(): void {
    const { config, log } = this.#context;
    const path = config.server.pidfile;
    const holder = livePidIn(path);
    if (holder !== undefined)
      return log.warning({}, `${path} names the running process ${holder}; set server.pidfile to another file`);
    try {
      writeFileSync(path, `${process.pid}\n`);
      this.#pidFile = path;
    } catch (error) {
      log.warning(
        {},
        `${systemProblem(`cannot write ${path}`, error).cause}; set server.rundir to a directory of this user's`,
      );
    }
  }

  start(): void {
    this.#started = true;
    this.#signal("running", "started");
    notifySystemd("READY=1");
  }

  reconfigure(): void {
    notifySystemd(`RELOADING=1\nMONOTONIC_USEC=${process.hrtime.bigint() / 1000n}`);
  }

  reloaded(): void {
    notifySystemd("READY=1");
  }

  stop(): void {
    if (this.#started) {
      notifySystemd("STOPPING=1");
      this.#signal("running", "stopped");
    }
    this.#bus?.close();
    this.#bus = undefined;
    if (this.#pidFile !== undefined) rmSync(this.#pidFile, { force: true });
  }

  #makeRundir(account: Account | undefined): void {
    const { rundir } = this.#context.config.server;
    try {
      if (mkdirSync(rundir, { recursive: true }) !== undefined && account) chownSync(rundir, account.uid, account.gid);
    } catch {
      // DNS needs no rundir. Each thing that does says so when it fails.
    }
  }

  async #joinBus(): Promise<void> {
    const { config, clock, log, zones, events } = this.#context;
    try {
      this.#bus = new (await import("./dbus.ts")).SystemBus();
    } catch (error) {
      return log.error(
        {},
        `cannot signal on D-Bus (${messageOf(error)}); start the system bus and let this user own cz.nic.knotd`,
      );
    }
    zones.on(
      "changed",
      ({ name, contents }) => contents && this.#signal("zone-updated", "zone_updated", "su", name, contents.serial),
    );
    zones.on("changed", ({ name, origin, contents, config }, { before }) => {
      const [old, keys] = [before, contents].map(
        (version) => config["dnssec-signing"] && version?.rrset(origin, Type.DNSKEY),
      );
      if (keys && !(old && sameRdatas(old, keys))) this.#signal("keys-updated", "keys_updated", "s", name);
    });
    this.#context.validation.on("waiting", (zone) => this.#signal("external-verify", "external_verify", "s", zone));
    events.on("ksk-submission", (zone, keyTag, keyId) =>
      this.#signal("ksk-submission", "zone_ksk_submission", "sqs", zone, keyTag, keyId),
    );
    events.on("dnssec-invalid", (zone) => this.#signal("dnssec-invalid", "zone_dnssec_invalid", "s", zone));
    const delay = config.server["dbus-init-delay"];
    if (delay > 0) await new Promise<void>((resolve) => clock.after(delay, resolve));
  }

  #signal(event: BusEvent, ...signal: Parameters<SystemBus["signal"]>): void {
    if (this.#context.config.server["dbus-event"].includes(event)) this.#bus?.signal(...signal);
  }
}

/** sd_notify(3). */
function notifySystemd(state: string): void {
  const socket = process.env.NOTIFY_SOCKET;
  if (socket) sendUnixDatagram(socket, state);
}

function livePidIn(path: string): number | undefined {
  let pid = 0;
  try {
    pid = Number(readFileSync(path, "utf8"));
    return pid > 0 && pid !== process.pid && process.kill(pid, 0) ? pid : undefined;
  } catch (error) {
    return errorCode(error) === "EPERM" && pid > 0 ? pid : undefined;
  }
}
