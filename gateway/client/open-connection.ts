import { DoqConnection } from "./quic/connection.ts";
import type { ClientOptions, MessageConnection, SocketServer } from "./server.ts";
import { StreamConnection } from "./stream-connection.ts";

export function openConnection(server: SocketServer, options: ClientOptions): Promise<MessageConnection> {
  return (server.transport === "quic" ? DoqConnection : StreamConnection).open(server, options);
}
