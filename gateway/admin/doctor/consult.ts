import { InputError } from "../../../engine/problem.ts";
import { systemClock } from "../../platform/clock.ts";
import { projectConfigPath } from "../../platform/config/default-path.ts";
import { loadConfig } from "../../platform/config/load.ts";
import { type ControlTarget, callGateway, NoServer } from "../control/client.ts";
import { examineFiles } from "./examine.ts";
import { errorsIn, type Finding } from "./finding.ts";
import type { Diagnosed } from "./pipeline.ts";
import { examinePipeline } from "./pipeline.ts";

/** Asks the running gateway. Not reaching it is a finding like any other, since monitoring goes by the findings. */
export async function consult(target: ControlTarget): Promise<Diagnosed> {
  const configPath = target.config ?? target.confdb ?? (target.socket === undefined ? projectConfigPath() : undefined);
  const { config, problems = [] } = configPath === undefined ? {} : loadConfig(configPath);
  // A gateway goes on with its last good config, but would not start again.
  const mistakes = errorsIn(problems);
  try {
    return { findings: [...mistakes, ...(await callGateway<Finding[]>(target, "doctor"))] };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    if (mistakes.length > 0) return { findings: mistakes };
    const unreached: Finding = { severity: "error", cause: error.cause, fix: error.fix };
    if (!(error instanceof NoServer) || !config || !configPath) return { findings: [unreached] };
    const inFiles = await examineFiles(config, configPath, systemClock.now());
    const pipeline = await examinePipeline(config, configPath, systemClock.now());
    return { ...pipeline, findings: [...(pipeline?.findings ?? [{ ...unreached, fix: "start it" }]), ...inFiles] };
  }
}
