import { InputError, messageOf } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { checkToken, readTokenFile } from "../../platform/files/token.ts";
import type { Service } from "../../platform/service.ts";
import { formatPlace } from "../../server/listen/listener.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import type { Tokens } from "./app.ts";
import type { HttpServers } from "./servers.ts";

const MAKE_TOKEN = "make one with `(umask 077; openssl rand -hex 32 > FILE)`";

type TokenOption = "token-file" | "read-token-file";

/** The API, the metrics and the console, on `control.listen-http`. */
export class HttpService implements Service {
  readonly #gateway: RunningGateway;
  #servers: HttpServers | undefined;
  #tokens: Tokens = { full: "", read: "" };

  constructor(gateway: RunningGateway) {
    this.#gateway = gateway;
  }

  async open(): Promise<void> {
    const { control } = this.#gateway.config;
    if (control["listen-http"].length === 0) return;
    this.#tokens = { full: readToken(control, "token-file"), read: readToken(control, "read-token-file") };
    demandDistinct(this.#tokens);
    const { HttpServers } = await import("./servers.ts");
    this.#servers = new HttpServers(this.#gateway, () => this.#tokens);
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
    // Each by itself, so that a fault in one file does not keep the other's old token in force.
    const renewed = (option: TokenOption, old: string): string => {
      try {
        return readToken(config.control, option);
      } catch (error) {
        log.error({ category: "control" }, `the API keeps its token: ${messageOf(error)}`);
        return old;
      }
    };
    const tokens = {
      full: renewed("token-file", this.#tokens.full),
      read: renewed("read-token-file", this.#tokens.read),
    };
    try {
      demandDistinct(tokens);
      this.#tokens = tokens;
    } catch (error) {
      log.error({ category: "control" }, `the API keeps its tokens: ${messageOf(error)}`);
    }
  }

  stop(): void {
    this.#servers?.close();
  }
}

/** Empty if the option is not set, as after a reload that has taken it away. */
function readToken(control: Config["control"], option: TokenOption): string {
  const file = control[option];
  if (file === undefined) return "";
  const token = readTokenFile(file, `control.${option}`, MAKE_TOKEN);
  if (token) return checkToken(token, "the API's token");
  throw new InputError({ cause: `control.${option} holds no token`, fix: MAKE_TOKEN });
}

function demandDistinct({ full, read }: Tokens): void {
  if (read === "" || read !== full) return;
  throw new InputError({ cause: "control.read-token-file holds the token that gives full control", fix: MAKE_TOKEN });
}
