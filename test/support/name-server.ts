import { join } from "node:path";
import { type AskOptions, ask, type Reply, serialAt } from "./dns-client.ts";
import { recordOptions } from "./option-record.ts";
import { freePort } from "./ports.ts";
import { Program, type ProgramOptions } from "./program.ts";
import { type Files, scratchDirectory, writeFiles } from "./scratch.ts";
import { waitUntil } from "./wait.ts";

/** What a server is given to serve. */
export interface Setup {
  /** In the server's own syntax. The port on 127.0.0.1, the directories and the log are set for you. */
  config?: string;
  /** Zone text by domain, saved as `DOMAIN.zone`. They become primary zones, unless `config` declares zones. */
  zones?: Files;
  /** Other files to put beside the config. */
  files?: Files;
}

export interface StartOptions extends Setup, Pick<ProgramOptions, "env"> {
  /** From `freePort`, when another server's config must name it first. */
  port?: number;
  /** A command to run the server under, such as `["taskset", "-c", "0"]`. */
  wrapper?: string[];
}

export interface Place {
  readonly directory: string;
  readonly port: number;
}

/** How one implementation is configured and run. */
export interface Software {
  readonly configFile: string;
  configText(setup: Setup, place: Place): string;
  commandLine(configPath: string): string[];
  /** What it logs once it answers, and once a SIGHUP has taken effect. */
  readonly started: string | RegExp;
  readonly reloaded: string | RegExp;
}

export function zoneFileName(domain: string): string {
  return `${domain.replace(/\.$/, "")}.zone`;
}

/** A real server process on loopback, ours or a peer, with a scratch directory of its own. */
export class NameServer extends Program {
  readonly host = "127.0.0.1";
  readonly port: number;
  readonly directory: string;
  readonly configPath: string;
  readonly #software: Software;
  #setup: Setup = {};

  /** Writes the server's files, and leaves `start` to the caller. */
  static async prepare(software: Software, options: StartOptions): Promise<NameServer> {
    const place = { directory: scratchDirectory(), port: options.port ?? (await freePort()) };
    return new NameServer(software, place, options);
  }

  constructor(software: Software, { directory, port }: Place, { env, wrapper = [], ...setup }: StartOptions) {
    const configPath = join(directory, software.configFile);
    super([...wrapper, ...software.commandLine(configPath)], { cwd: directory, env });
    this.port = port;
    this.directory = directory;
    this.configPath = configPath;
    this.#software = software;
    this.write(setup);
  }

  /** Also starts a stopped server again, on the same port and files. */
  async start(): Promise<this> {
    const since = this.log.length;
    await this.spawn().waitForLog(this.#software.started, since);
    return this;
  }

  /** Saves files without telling the server. A `config` or `zones` that is left out stays as it was. */
  write({ config = this.#setup.config ?? "", zones, files = {} }: Setup): void {
    this.#setup = { config, zones: zones ?? this.#setup.zones ?? {} };
    const zoneFiles = Object.entries(zones ?? {}).map(([domain, text]) => [zoneFileName(domain), text]);
    const configText = this.#software.configText(this.#setup, this);
    if (this.#software.configFile === "sheetbend.conf") recordOptions(configText);
    writeFiles(this.directory, { [this.#software.configFile]: configText, ...Object.fromEntries(zoneFiles), ...files });
  }

  /** Saves `changes`, sends SIGHUP and waits for the log to confirm. A peer may still be loading zones by then. */
  async reload(changes?: Setup): Promise<void> {
    if (changes) this.write(changes);
    const since = this.log.length;
    this.signal("SIGHUP");
    await this.waitForLog(this.#software.reloaded, since);
  }

  ask(question: string, options?: AskOptions): Promise<Reply> {
    return ask(this, question, options);
  }

  /** Waits until `zone` is served, with `serial` if that is given. */
  async waitForZone(zone: string, serial?: number): Promise<void> {
    const isServed = async () => {
      const served = await serialAt(this, zone);
      return serial === undefined ? served !== undefined : served === serial;
    };
    await waitUntil(isServed, () => `${zone} is not served with serial ${serial ?? "any"}:\n${this.log.slice(-4000)}`);
  }
}
