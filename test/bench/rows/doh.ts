import { connect } from "node:http2";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { selfSignedCertificate } from "../../client/certificate.ts";
import { startBind } from "../../interop/peers/bind.ts";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { freePort } from "../../support/ports.ts";
import { outputOf, Program } from "../../support/program.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { alternate, type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { ON_CLIENT_CORE, ON_SERVER_CORE, perCpuSecond } from "../usage.ts";
import { Workload } from "../workload.ts";

const [CONNECTIONS, STREAMS] = [4, 25];
const QUESTIONS = 50_000;
const WARMING_SECONDS = 2;

const pathOf = (question: string) => `/dns-query?dns=${encodeQuery(question, { id: 0 }).toString("base64url")}`;

async function checkAnswers({ port }: Contender, workload: Workload, ca: string): Promise<void> {
  const session = connect(`https://127.0.0.1:${port}`, { ca });
  const ask = async (question: string) => decodeReply(await buffer(session.request({ ":path": pathOf(question) })));
  await workload.check(ask).finally(() => session.destroy());
}

/** How many requests were answered. */
async function load({ port }: Contender, pathsFile: string, seconds: number): Promise<number> {
  const shape = ["-c", `${CONNECTIONS}`, "-m", `${STREAMS}`, "-D", `${Math.ceil(1000 * seconds)}ms`];
  const target = ["-B", `https://127.0.0.1:${port}`, "-i", pathsFile];
  const report = await outputOf([...ON_CLIENT_CORE, "h2load", ...shape, ...target]);
  const answered = Number(/ 0 failed, 0 errored.*\nstatus codes: (\d+) 2xx, 0 3xx, 0 4xx, 0 5xx/.exec(report)?.[1]);
  if (!(answered > 0)) throw new Error(`not every request was answered:\n${report}`);
  return answered;
}

export async function measure({ rounds, seconds, scale }: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * scale);
  const { cert, key } = selfSignedCertificate();
  const paths = Array.from({ length: QUESTIONS }, (_, index) => `${pathOf(workload.question(index).text)}\n`).join("");
  const cwd = scratchDirectory({ crt: cert, key, paths });
  const [ourPort, bindPort, fixedPort] = [await freePort(), await freePort(), await freePort()];
  const setup = {
    zones: { [workload.origin]: workload.zoneText() },
    files: { crt: cert, key },
    wrapper: ON_SERVER_CORE,
  };

  const ours = await startSheetbend({
    ...setup,
    config: `server:\n    listen-https: 127.0.0.1@${ourPort}\n    cert-file: crt\n    key-file: key\n`,
  });
  const bind = await startBind({
    ...setup,
    config: 'tls own { cert-file "crt"; key-file "key"; };',
    options: `listen-on port ${bindPort} tls own http default { 127.0.0.1; }; minimal-responses yes;`,
  });
  await bind.waitForZone(workload.origin);
  const typical = (await ours.ask(workload.question(1).text)).bytes.toString("hex");
  const script = join(import.meta.dirname, "../fixed-reply-http2.ts");
  const fixed = new Program([...ON_SERVER_CORE, process.execPath, script, `${fixedPort}`, typical], { cwd }).spawn();
  await fixed.waitForLog("server started");

  const servers: Record<string, Contender> = {
    [US]: { pid: ours.pid, port: ourPort },
    "Fixed reply": { pid: fixed.pid, port: fixedPort },
    BIND: { pid: bind.pid, port: bindPort },
  };
  const pathsFile = join(cwd, "paths");
  for (const name of [US, "BIND"]) await checkAnswers(servers[name], workload, cert);
  for (const server of Object.values(servers)) await load(server, pathsFile, WARMING_SECONDS);
  return [
    {
      title: `DoH on the gateway, GET over HTTP/2 and TLS, ${formatCount(workload.records)} records`,
      unit: "requests per CPU second",
      rounds: await alternate(servers, rounds, (server) =>
        perCpuSecond(server.pid, () => load(server, pathsFile, seconds)),
      ),
      targets: { "Fixed reply": { atLeast: 0.9 } },
    },
  ];
}
