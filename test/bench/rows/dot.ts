import { once } from "node:events";
import { connect } from "node:tls";
import { selfSignedCertificate } from "../../client/certificate.ts";
import { startNsd } from "../../interop/peers/nsd.ts";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { freePort } from "../../support/ports.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { TcpConnection } from "../../support/transports.ts";
import { type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { oneAtATime } from "../stream-load.ts";
import { ON_SERVER_CORE } from "../usage.ts";
import { Workload } from "../workload.ts";

async function checkAnswers({ port }: Contender, workload: Workload, ca: string): Promise<void> {
  const connection = new TcpConnection(connect({ host: "127.0.0.1", port, ca }));
  await once(connection.socket, "secureConnect");
  const ask = async (question: string) => {
    connection.send(encodeQuery(question));
    return decodeReply(await connection.receive());
  };
  await workload.check(ask).finally(() => connection.close());
}

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const { cert, key } = selfSignedCertificate();
  const [ourPort, nsdPort] = [await freePort(), await freePort()];
  const zones = { [workload.origin]: workload.zoneText() };
  const setup = { zones, files: { crt: cert, key }, wrapper: ON_SERVER_CORE };
  const ours = await startSheetbend({
    ...setup,
    config: `server:\n    listen-tls: 127.0.0.1@${ourPort}\n    cert-file: crt\n    key-file: key\n`,
  });
  const nsd = await startNsd({
    ...setup,
    config: `server:
  ip-address: 127.0.0.1@${nsdPort}
  tls-port: ${nsdPort}
  tls-service-pem: crt
  tls-service-key: key
  tcp-count: 1000
  minimal-responses: yes
  verbosity: 0`,
  });
  await nsd.waitForZone(workload.origin);
  const doors = { [US]: { pid: ours.pid, port: ourPort }, NSD: { pid: nsd.pid, port: nsdPort } };
  for (const door of Object.values(doors)) await checkAnswers(door, workload, cert);
  return [
    {
      title: `DoT, 100 connections with one query in flight on each, ${formatCount(workload.records)} records`,
      unit: "queries per CPU second",
      rounds: await oneAtATime("tls", doors, workload, settings),
      targets: { NSD: { atLeast: 1 } },
    },
  ];
}
