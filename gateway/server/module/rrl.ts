import { randomInt } from "node:crypto";
import { formatAddress } from "../../../engine/address.ts";
import type { BudgetSpec } from "../../../engine/modules/address-budget.ts";
import { budgetTable } from "../../../engine/modules/address-budget.ts";
import { rateTable } from "../../../engine/modules/flow-budget.ts";
import type { RrlSpec } from "../../../engine/modules/rrl.ts";
import { limitNote, RRL_COUNTERS, takeNote } from "../../../engine/modules/rrl.ts";
import { repeat } from "../../platform/clock.ts";
import type { ModuleContext, OptionsOf, RunningModule } from "./running.ts";

/** Knot 3.4's. They hold unless the entry could be an earlier Knot's, with a rate-limit and no instant-limit. */
const NEWER_DEFAULTS = { rate: 50, burst: 125, microseconds: 5000, logPeriod: 30_000 };

export function startRrl(options: OptionsOf<"mod-rrl">, context: ModuleContext): RunningModule {
  const { "rate-limit": writtenRate, "instant-limit": writtenBurst, "table-size": buckets } = options;
  const isByFlow = Boolean(writtenRate) && writtenBurst === undefined;
  const seed = randomInt(2 ** 30);
  const budget = (rate: number, burst: number): BudgetSpec | undefined =>
    rate === 0 ? undefined : { rate, burst, seed, table: budgetTable(buckets), epoch: context.clock.now() };
  const rate = writtenRate ?? NEWER_DEFAULTS.rate;
  const limitsTime = !isByFlow || options["time-instant-limit"] !== undefined;
  const spec: RrlSpec = {
    name: "mod-rrl",
    ...(isByFlow
      ? { flows: { rate, seed, table: rateTable(buckets) } }
      : { replies: budget(rate, writtenBurst ?? NEWER_DEFAULTS.burst) }),
    time: budget(
      options["time-rate-limit"] ?? (limitsTime ? NEWER_DEFAULTS.microseconds : 0),
      options["time-instant-limit"] ?? NEWER_DEFAULTS.microseconds,
    ),
    slip: options.slip,
    exempt: options.whitelist,
    isDryRun: options["dry-run"],
    note: limitNote(),
  };
  const period = options["log-period"] ?? (isByFlow ? 0 : NEWER_DEFAULTS.logPeriod);
  const logging = period === 0 ? undefined : repeat(context.clock, period / 1000, () => logLimited(spec, context));
  return {
    spec,
    counters: RRL_COUNTERS.slice(0, spec.time ? undefined : -1).map((item) => ({ item })),
    stop: () => logging?.cancel(),
  };
}

function logLimited({ note, isDryRun }: RrlSpec, { log, name }: ModuleContext): void {
  const limited = takeNote(note);
  if (limited === undefined) return;
  const { address, bits, isForTime } = limited;
  const verb = isDryRun ? "would be limited" : "is limited";
  log.notice({ op: name }, `${formatAddress(address)} ${verb}, for the ${isForTime ? "time" : "rate"} of its /${bits}`);
}
