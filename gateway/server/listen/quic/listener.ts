import { isDeepStrictEqual } from "node:util";
import type { Client } from "../../../../engine/answer/client.ts";
import { messageOf } from "../../../../engine/problem.ts";
import type { Endpoint } from "../../../../schema/config/values/network.ts";
import { DoqError, loadQuic, RECEIVE_BUFFER_BYTES } from "../../../client/quic/library.ts";
import type { Context } from "../../../platform/context.ts";
import { given } from "../../../platform/context.ts";
import type { QuicConnection } from "../../../platform/quic/connection.ts";
import type { QuicServer } from "../../../platform/quic/endpoint.ts";
import type { Service } from "../../../platform/service.ts";
import type { TlsServerSettings } from "../../../platform/tls/openssl-context.ts";
import type { Dispatcher } from "../../serve/dispatcher.ts";
import { peerOf } from "../../serve/request.ts";
import { bindDatagramSockets } from "../datagram-sockets.ts";
import { formatPlace } from "../listener.ts";
import { QuicPort } from "./port.ts";
import { QUIC, type SessionContext, serveSession } from "./session.ts";

/** The sockets of `listen-quic` (RFC 9250). They are bound before the zones load, and answered once they have. */
export class QuicListener implements Service {
  readonly #context: SessionContext;
  readonly #started = Promise.withResolvers<void>();
  readonly #ports: QuicPort[] = [];
  readonly #places: Endpoint[] = [];
  #current: { server: QuicServer; settings: TlsServerSettings } | undefined;
  #clients = 0;

  constructor(context: Context<{ dispatcher: Dispatcher }>) {
    this.#context = given(context, { started: this.#started.promise, buffered: { bytes: 0 } });
  }

  async open(): Promise<void> {
    const places = this.#context.config.server["listen-quic"].flatMap((place) => ("host" in place ? place : []));
    if (places.length === 0) return;
    const server = await this.#serverForConfig();
    for (const { host, port } of places) {
      for await (const socket of bindDatagramSockets("QUIC", { host, port }, RECEIVE_BUFFER_BYTES)) {
        this.#ports.push(new QuicPort(socket, server, (connection, client) => this.#serve(connection, client)));
      }
      this.#places.push({ host, port });
    }
  }

  start(): void {
    this.#started.resolve();
    for (const place of this.#places) this.#context.log.info({}, `listening on ${formatPlace(place)} (QUIC)`);
  }

  /** Open connections go on with the certificate that they were made with. */
  async reconfigure(): Promise<void> {
    if (this.#current === undefined) return;
    try {
      await this.#serverForConfig();
    } catch (error) {
      this.#context.log.error(QUIC, `the last good certificate is kept: ${messageOf(error)}`);
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.#ports.splice(0).map((port) => port.close()));
    this.#current?.server.free();
    this.#current = undefined;
  }

  async #serverForConfig(): Promise<QuicServer> {
    const [library, { logOwnPin, readTlsSettings }] = await Promise.all([
      loadQuic(),
      import("../secure/certificate.ts"),
    ]);
    const [old, settings] = [this.#current, readTlsSettings(this.#context.config)];
    if (old && isDeepStrictEqual(old.settings, { ...settings, ticketKeys: old.settings.ticketKeys })) return old.server;
    const server = new library.QuicServer(settings);
    this.#current = { server, settings };
    for (const port of this.#ports) port.use(server);
    old?.server.free();
    logOwnPin(this.#context.config, this.#context.log);
    return server;
  }

  #serve(connection: QuicConnection, client: Client): void {
    const { config, log } = this.#context;
    if (this.#clients >= config.server["quic-max-clients"]) {
      log.throttled("notice", { ...QUIC, peer: peerOf(client) }, "refused: quic-max-clients are connected");
      return connection.close(DoqError.EXCESSIVE_LOAD);
    }
    this.#clients++;
    void serveSession(connection, client, this.#context).then(() => this.#clients--);
  }
}
