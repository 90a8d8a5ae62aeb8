import { messageOf } from "../../../../engine/problem.ts";
import { authoritiesOf, ownPin } from "../../../platform/tls/identity.ts";
import type { ListenContext } from "../listener.ts";
import type { StreamClients } from "../stream-clients.ts";
import { readCertificate } from "./certificate.ts";
import { DohServer } from "./doh-server.ts";
import { Handshakes } from "./handshakes.ts";

/** What serves the connections of `listen-tls` and `listen-https`. */
export class SecureListeners {
  readonly tls: Handshakes;
  readonly https: Handshakes;
  readonly #context: ListenContext;

  /** Throws if the certificate cannot be used. */
  constructor(context: ListenContext, clients: StreamClients) {
    const doh = new DohServer(context, clients);
    this.#context = context;
    this.tls = new Handshakes(context, clients, (socket) => {
      socket.allowHalfOpen = true;
      clients.accept(socket, "tls");
    });
    this.https = new Handshakes(context, clients, (socket) => doh.accept(socket));
    this.#loadCertificate();
  }

  reload(): void {
    try {
      this.#loadCertificate();
    } catch (error) {
      this.#context.log.error({}, `the last good certificate is kept: ${messageOf(error)}`);
    }
  }

  #loadCertificate(): void {
    const { config } = this.#context;
    const certificate = readCertificate(config);
    // RFC 9103 §9.3.3: a secondary may prove itself with a certificate. The ACL judges it.
    const requestCert =
      config.server["ca-file"].length > 0 ||
      config.acl.values().some((rule) => rule["cert-key"].length + rule["cert-hostname"].length > 0) ||
      config.remote.values().some((remote) => remote["cert-key"].length > 0);
    if (!config.server["cert-file"])
      this.#context.log.info({}, `the certificate is self-signed, with cert-key ${ownPin(config)}`);
    this.tls.configure({
      ...certificate,
      ca: authoritiesOf(config),
      ALPNProtocols: ["dot"],
      requestCert,
      rejectUnauthorized: false,
    });
    this.https.configure({ ...certificate, ALPNProtocols: ["h2", "http/1.1"] });
  }
}
