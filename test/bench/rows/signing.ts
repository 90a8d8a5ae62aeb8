import { knot } from "../../interop/peers/knot.ts";
import { NameServer } from "../../support/name-server.ts";
import { gateway } from "../../support/sheetbend.ts";
import { alternate, type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { secondsToSign, signingSetup } from "../signing.ts";
import { Workload } from "../workload.ts";

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const rounds = await alternate({ [US]: gateway, Knot: knot }, settings.rounds, async (software) => {
    const server = await NameServer.prepare(software, signingSetup(workload));
    const seconds = await secondsToSign(server, workload);
    // An orderly stop would first write the zone file.
    await server.stop("SIGKILL");
    return seconds;
  });
  const title = `Signing ${formatCount(workload.records)} records with P-256 and NSEC`;
  return [{ title, unit: "seconds from the start to a signed answer", rounds, targets: { Knot: { atMost: 1 } } }];
}
