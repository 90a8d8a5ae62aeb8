import { onTestFinished } from "vitest";
import { startInProcess } from "../../support/gateway.ts";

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
    serial: (zone = "example.org.") => running.gateway.zones.get(zone)?.contents?.serial,
    poll: () => running.gateway.providers.poll(),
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
