import { startGateway } from "../support/gateway.ts";
import "../support/portable-udp.ts";
import { FakeClock } from "../support/clock.ts";
import { NameServer } from "../support/name-server.ts";
import { gateway as software } from "../support/sheetbend.ts";

const env = { NODE_OPTIONS: `--import=${new URL("kill-at-step.ts", import.meta.url)}` };

/**
 * Runs `act` on a new gateway again and again, with a SIGKILL one step later each time, until it gets to its end.
 * Steps count from its call of `arm`, and it notes in `told` what the gateway has promised. `inspect` sees what each
 * crash left, and may `restart` from it. Gives the names of the steps.
 */
export async function killAtEachStep(setup, { act, inspect }) {
  const steps = [];
  for (;;) {
    const server = await NameServer.prepare(software, { ...setup, env });
    const told = [];
    const arm = () => server.write({ files: { "kill-at-step": `${steps.length + 1}` } });
    const failure = await act(server, { arm, told }).catch((error) => error);
    await server.stop("SIGKILL");
    const step = /^killed after: (.*)/m.exec(server.log)?.[1];
    if (step === undefined && failure instanceof Error) throw failure;
    if (step === undefined) return steps;
    steps.push(step);
    await inspectAfterCrash(server, told, inspect).catch((error) => {
      error.message += `\nafter the steps: ${steps.join("; ")}`;
      throw error;
    });
  }
}

async function inspectAfterCrash(server, told, inspect) {
  const complaints = [];
  const logSink = ({ severity, text }) => /warning|error|critical/.test(severity) && complaints.push(text);
  let gateway;
  const restart = async () => {
    gateway = await startGateway({ configPath: server.configPath, clock: new FakeClock(), logSink });
    return gateway;
  };
  await inspect(server, { told, restart }).finally(() => gateway?.stop());
  if (complaints.length > 0) throw new Error(complaints.join("\n"));
}
