import { deepEqual, equal } from "node:assert/strict";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { buffer } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import { Type } from "../../engine/protocol.ts";
import { keyNamed, requestFor, send } from "../authority/secondary/peers.ts";
import { updateMessage } from "../authority/update/updating.ts";
import { decodeReply, encodeQuery, serialAt } from "../support/dns-client.ts";
import { TcpConnection } from "../support/transports.ts";
import { editedZone, HOSTS } from "./servers.ts";

/** Each update adds a name and takes away the oldest, so the zone keeps its size. */
const LIVE_UPDATES = 200;
const key = keyNamed("soak");

async function askHost(zone, ask) {
  const host = randomInt(1, HOSTS + 1);
  equal((await ask(`h${host}.${zone}`)).answer[0].replace(/ \d+ /, " "), `h${host}.${zone}. A 192.0.2.${host}`);
}

/** The kinds of work. Each `step` is given its number, from 1, and throws if it meets a wrong answer. */
export function trafficFor({ primary, secondary, api, tlsPort, httpsPort, cert }) {
  let acknowledged = 0;

  const overUdp = async (step) => {
    const server = step % 2 === 0 ? primary : secondary;
    if (step % 5 > 0) return askHost("signed.test", (name) => server.ask(name, { dnssec: true }));
    equal((await server.ask(`missing${step}.signed.test`, { dnssec: true })).rcode, "NXDOMAIN");
  };

  const overTcp = () => askHost("signed.test", (name) => primary.ask(name, { tcp: true }));
  const forwarded = () => askHost("forwarded.test", (name) => secondary.ask(name, { flags: 0x100 }));

  const overTls = () =>
    askHost("signed.test", async (name) => {
      const connection = new TcpConnection(connectTls({ host: "127.0.0.1", port: tlsPort, ca: cert }));
      connection.send(encodeQuery(name));
      return decodeReply(await connection.receive().finally(() => connection.close()));
    });

  const overHttps = () =>
    askHost("signed.test", async (name) => {
      const session = connectHttp2(`https://127.0.0.1:${httpsPort}`, { ca: cert });
      await once(session, "connect");
      const stream = session.request({ ":path": `/dns-query?dns=${encodeQuery(name).toString("base64url")}` });
      return decodeReply(await buffer(stream).finally(() => session.close()));
    });

  const update = async (step) => {
    const message = updateMessage([`add u${step} 300 TXT ${step}`, `delete u${step - LIVE_UPDATES}`], "signed.test");
    equal((await send(primary, message, { key })).verdict, "NOERROR signed");
    acknowledged = step;
    deepEqual((await primary.ask(`u${step}.signed.test TXT`)).answer, [`u${step}.signed.test. 300 TXT "${step}"`]);
  };

  const transfer = async () => {
    const before = acknowledged;
    const { verdict, records } = await send(primary, requestFor(Type.AXFR, "signed.test"), { key });
    equal(verdict, "NOERROR signed");
    const steps = records.flatMap((line) => /^u(\d+)\S+ 300 IN TXT /.exec(line)?.[1] ?? []).map(Number);
    const newest = Math.max(before, ...steps);
    const expected = Array.from({ length: Math.min(newest, LIVE_UPDATES) }, (_, i) => newest - i);
    deepEqual(new Set(steps), new Set(expected));
  };

  const reload = async (step) => {
    await primary.reload({ files: { "edited.test.zone": editedZone(step + 1) } });
    await secondary.reload();
    await secondary.waitForZone("edited.test", step + 1);
    const { answer } = await secondary.ask("edition.edited.test TXT");
    deepEqual(answer, [`edition.edited.test. 300 TXT "${step + 1}"`]);
  };

  const scrape = async () => equal((await api.call("GET /metrics")).status, 200);

  return {
    kinds: [
      { name: "UDP queries", everyMs: 20, step: overUdp },
      { name: "TCP queries", everyMs: 200, step: overTcp },
      { name: "TLS queries", everyMs: 2000, step: overTls },
      { name: "HTTPS queries", everyMs: 2000, step: overHttps },
      { name: "forwarded queries", everyMs: 200, step: forwarded },
      { name: "updates", everyMs: 500, step: update },
      { name: "whole transfers", everyMs: 10_000, step: transfer },
      { name: "reloads", everyMs: 15_000, step: reload },
      { name: "scrapes of the metrics", everyMs: 5000, step: scrape },
    ],
    /** Once the traffic has stopped. */
    async checkEnd() {
      await transfer();
      await secondary.waitForZone("signed.test", await serialAt(primary, "signed.test"));
      equal((await secondary.ask(`u${acknowledged}.signed.test TXT`)).answer.length, 1);
      deepEqual((primary.log + secondary.log).match(/ (critical|error): .*/g), null);
    },
  };
}
