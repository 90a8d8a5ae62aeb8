import { isDeepStrictEqual } from "node:util";
import type { QuicServer, QuicServerOptions } from "@currentspace/http3";
import { messageOf } from "../../../../engine/problem.ts";
import type { Endpoint } from "../../../../schema/config/values/network.ts";
import { DOQ, loadQuic } from "../../../client/quic/library.ts";
import type { Context } from "../../../platform/context.ts";
import { given } from "../../../platform/context.ts";
import { readPem } from "../../../platform/files/read.ts";
import type { Service } from "../../../platform/service.ts";
import { authoritiesOf, ownPin } from "../../../platform/tls/identity.ts";
import type { Dispatcher } from "../../serve/dispatcher.ts";
import { formatPlace, listenProblem } from "../listener.ts";
import type { SessionContext } from "./session.ts";
import { QUIC, serveSession } from "./session.ts";

const STREAMS_PER_CONNECTION = 100;
const CONNECTION_WINDOW_BYTES = 1024 * 1024;

/** With `checksNames`, the authorities are those of `server.ca-file`. */
type Options = QuicServerOptions & { readonly checksNames: boolean };

/** The sockets of `listen-quic` (RFC 9250). They are bound before the zones load, and answered once they have. */
export class QuicListener implements Service {
  readonly #context: SessionContext;
  readonly #started = Promise.withResolvers<void>();
  #bound: { server: QuicServer; place: Endpoint }[] = [];
  #options: Options | undefined;

  constructor(context: Context<{ dispatcher: Dispatcher }>) {
    this.#context = given(context, { started: this.#started.promise, unsent: { bytes: 0 } });
  }

  async open(): Promise<void> {
    const places = this.#context.config.server["listen-quic"].flatMap((place) => ("host" in place ? place : []));
    if (places.length > 0) await this.#bind(places, await this.#wantedOptions());
  }

  start(): void {
    this.#started.resolve();
    const { config, log } = this.#context;
    if (this.#bound.length > 0 && !config.server["cert-file"])
      log.info({}, `the certificate is self-signed, with cert-key ${ownPin(config)}`);
    for (const { place } of this.#bound) this.#context.log.info({}, `listening on ${formatPlace(place)} (QUIC)`);
  }

  /** The library takes a certificate and its limits only with a new socket, which ends the open connections. */
  async reconfigure(): Promise<void> {
    const { config, log } = this.#context;
    const [old, places] = [this.#options, this.#bound.map(({ place }) => place)];
    if (old === undefined) return;
    try {
      const wanted = await this.#wantedOptions();
      if (isDeepStrictEqual(wanted, old)) return;
      if (config.server.user && places.some(({ port }) => port < 1024)) {
        return log.warning(QUIC, "its certificate or limits have changed; restart the server for that to take effect");
      }
      await this.stop();
      await this.#bind(places, wanted).catch(async (error) => {
        await this.stop();
        await this.#bind(places, old);
        throw error;
      });
    } catch (error) {
      log.error(QUIC, `the last good certificate is kept: ${messageOf(error)}`);
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.#bound.splice(0).map(({ server }) => server.close()));
  }

  async #wantedOptions(): Promise<Options> {
    const { config } = this.#context;
    const { cert = "", key = "" } = (await import("../secure/certificate.ts")).readCertificate(config);
    // The library shows only a client's certificate that it could verify, so those of pinned remotes are its authorities.
    const pinned = config.remote.values().filter((remote) => remote.quic && remote["cert-key"].length > 0);
    const copies = Array.from(pinned, (remote) => readPem("remote.ca-file", remote["ca-file"] ?? "")).join("\n");
    // It does not say who issued one either, so beside those copies no name can be believed.
    const checksNames =
      !copies && [...config.acl.values(), ...config.remote.values()].some((peer) => peer["cert-hostname"].length > 0);
    const ca = checksNames ? authoritiesOf(config) : copies;
    return {
      ...DOQ,
      checksNames,
      cert: cert.toString(),
      key: key.toString(),
      ...(ca && { ca, clientAuth: "request" }),
      maxConnections: config.server["quic-max-clients"],
      maxIdleTimeoutMs: 1000 * config.server["quic-idle-close-timeout"],
      initialMaxStreamsBidi: STREAMS_PER_CONNECTION,
      initialMaxData: CONNECTION_WINDOW_BYTES,
    };
  }

  async #bind(places: readonly Endpoint[], options: Options): Promise<void> {
    const { createQuicServer } = await loadQuic();
    for (const wanted of places) {
      const server = createQuicServer(options);
      const { port } = await server.listen(wanted.port, wanted.host).catch((error) => {
        throw listenProblem("QUIC", wanted, error);
      });
      const place = { host: wanted.host, port };
      this.#bound.push({ server, place });
      server.on("session", (session) => serveSession(session, place, this.#context, options.checksNames));
      server.on("error", (error) => this.#context.log.throttled("warning", QUIC, error.message));
    }
    this.#options = options;
  }
}
