import { onTestFinished } from "vitest";
import { pollProviders, startInProcess } from "../../support/gateway.ts";
import { atRest, servedSerial } from "../../support/operator.ts";

/** A gateway for the length of one test. `gateway` follows a restart. */
export async function serve(options) {
  const started = await startInProcess(options);
  const running = {
    ...started,
    /** The data of the answer, or else the rcode. */
    async answer(question: string): Promise<string> {
      const { rcode, answer } = await started.server.ask(question);
      return answer.length > 0 ? answer.map((record) => record.split(" ").slice(3).join(" ")).join(", ") : rcode;
    },
    serial: (zone = "example.org.") => servedSerial(running.gateway, zone),
    /** Also waits for the aliases of the zones that changed. */
    poll: () => pollProviders(running.gateway).then(() => atRest(running.gateway)),
    logged: (text: string) => started.log.filter((line) => line.includes(text)),
    async restart(meanwhile = () => {}) {
      await running.gateway.stop();
      await meanwhile();
      running.gateway = await started.start();
    },
    reload(changes) {
      started.server.write(changes);
      return running.gateway.reload();
    },
  };
  onTestFinished(() => running.gateway.stop());
  return running;
}
