import { existsSync } from "node:fs";
import type { Config } from "../../../schema/config/config.ts";
import type { Service } from "../service.ts";
import { systemProblem } from "../system-error.ts";
import { hasUnixDatagrams } from "../unix-datagram.ts";
import type { Account } from "../user.ts";
import { consoleSink, type Log, type LogEntry, SEVERITIES, type Severity } from "./log.ts";
import { Syslog } from "./syslog.ts";
import { fileTarget, type LogTarget, streamTarget } from "./targets.ts";

type LogRule = Config["log"] extends ReadonlyMap<string, infer Rule> ? Rule : never;

interface Route {
  readonly target: LogTarget;
  readonly rule: LogRule;
  /** A file that did not exist before we opened it. */
  readonly created: boolean;
}

function reaches(severity: Severity, least: Severity | undefined): boolean {
  return least !== undefined && SEVERITIES.indexOf(severity) <= SEVERITIES.indexOf(least);
}

/** Sends the log where the `log` section says. A reload opens the files again, which is what log rotation needs. */
export class LogService implements Service {
  readonly #context: { readonly config: Config; readonly log: Log };
  /** The caller gave the log a sink of its own. */
  readonly #overridden: boolean;
  readonly #syslog = new Syslog();
  #routes: Route[] = [];

  constructor(context: { readonly config: Config; readonly log: Log }) {
    this.#context = context;
    this.#overridden = context.log.sink !== consoleSink;
    this.reconfigure();
  }

  reconfigure(): void {
    if (this.#overridden) return;
    const { config, log } = this.#context;
    const old = this.#routes;
    const failures: string[] = [];
    this.#routes = [...config.log.values()].map((rule) => {
      try {
        return { rule, created: !existsSync(rule.target), target: this.#open(rule.target) };
      } catch (error) {
        failures.push(systemProblem(`cannot open the log ${rule.target}`, error).message);
        const target = old.find((route) => route.rule.target === rule.target)?.target ?? streamTarget(process.stderr);
        return { rule, created: false, target };
      }
    });
    log.sink = (entry) => this.#write(entry);
    for (const { target } of old) if (!this.#routes.some((route) => route.target === target)) target.close?.();
    for (const failure of failures) log.error({}, failure);
  }

  /** So that the files which root made can be opened again later. */
  giveFilesTo(account: Account): void {
    for (const { target, created } of this.#routes) if (created) target.giveTo?.(account);
  }

  #open(target: string): LogTarget {
    if (target === "stdout") return streamTarget(process.stdout);
    if (target === "syslog" && hasUnixDatagrams()) return this.#syslog;
    return target === "stderr" || target === "syslog" ? streamTarget(process.stderr) : fileTarget(target);
  }

  #write(entry: LogEntry): void {
    const { severity, category } = entry;
    if (this.#routes.length === 0) {
      consoleSink(entry);
      if (reaches(severity, "warning")) this.#syslog.write(entry);
    }
    for (const { target, rule } of this.#routes) {
      if (reaches(severity, rule[category]) || reaches(severity, rule.any)) target.write(entry);
    }
  }
}
