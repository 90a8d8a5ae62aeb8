import { InputError, messageOf } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { checkToken, readTokenFile } from "../../platform/files/token.ts";
import type { Service } from "../../platform/service.ts";
import { formatPlace } from "../../server/listen/listener.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import type { HttpServers } from "./servers.ts";

const MAKE_TOKEN = "make one with `(umask 077; openssl rand -hex 32 > FILE)`";

/** The API, the metrics and the status page, on `control.listen-http`. */
export class HttpService implements Service {
  readonly #gateway: RunningGateway;
  #servers: HttpServers | undefined;
  #token = "";

  constructor(gateway: RunningGateway) {
    this.#gateway = gateway;
  }

  async open(): Promise<void> {
    const { control } = this.#gateway.config;
    if (control["listen-http"].length === 0) return;
    this.#token = readToken(control);
    const { HttpServers } = await import("./servers.ts");
    this.#servers = new HttpServers(this.#gateway, () => this.#token);
    await this.#servers.bind(control["listen-http"]);
  }

  start(): void {
    const { config, log } = this.#gateway;
    this.#servers?.start();
    for (const place of config.control["listen-http"]) log.info({}, `listening on ${formatPlace(place)} (HTTP API)`);
  }

  reconfigure(): void {
    const { config, log } = this.#gateway;
    if (this.#servers === undefined) return;
    try {
      // A config that no longer has a token lets nobody in.
      this.#token = config.control["token-file"] === undefined ? "" : readToken(config.control);
    } catch (error) {
      log.error({ category: "control" }, `the API keeps its token: ${messageOf(error)}`);
    }
  }

  stop(): void {
    this.#servers?.close();
  }
}

function readToken({ "token-file": file }: Config["control"]): string {
  const token = file && readTokenFile(file, "control.token-file", MAKE_TOKEN);
  if (token) return checkToken(token, "the API's token");
  throw new InputError({ cause: "control.token-file holds no token", fix: MAKE_TOKEN });
}
