import { resolve } from "node:path";
import { formatProblem, isError, type Problem } from "../../../engine/problem.ts";
import type { WrittenConfig } from "../../platform/config/database.ts";
import { isConfigDatabase, writeConfigDatabase } from "../../platform/config/database.ts";
import type { LoadedConfig } from "../../platform/config/load.ts";
import { loadItems, resolveWritten } from "../../platform/config/load.ts";
import { ConfigTree, type ItemPath, type Setting } from "../../platform/config/tree.ts";
import type { Log } from "../../platform/log/log.ts";
import { Refusal } from "../../platform/refusal.ts";

/** As much as the files of a config may hold. */
const MAX_ADDED_BYTES = 64 * 1024 * 1024;
const SHOWN_PROBLEMS = 5;

export interface Reloadable {
  /** A config file, or the directory of a configuration database. */
  readonly configPath: string;
  /** What the config in force was made from. */
  readonly writtenConfig: WrittenConfig;
  /** Takes a new config and reads the zone files again. If getting the config throws, nothing changes. */
  reload(nextConfig?: () => LoadedConfig | Promise<LoadedConfig>): Promise<void>;
}

interface Transaction {
  readonly base: WrittenConfig;
  readonly tree: ConfigTree;
  state: "open" | "queued" | "applying";
}

/** Reads and changes the running config. One transaction may be open, and it outlives the connection that began it. */
export class ConfigTransactions {
  readonly #gateway: Reloadable;
  readonly #log: Log;
  readonly #trees = new WeakMap<WrittenConfig, ConfigTree>();
  #transaction: Transaction | undefined;

  constructor(gateway: Reloadable, log: Log) {
    this.#log = log;
    this.#gateway = gateway;
  }

  get active(): ConfigTree {
    const written = this.#gateway.writtenConfig;
    const tree = this.#trees.get(written) ?? new ConfigTree(written);
    this.#trees.set(written, tree);
    return tree;
  }

  get draft(): ConfigTree {
    return this.#open().tree;
  }

  /** Whether the reload that is under way is a commit. */
  get isBeingApplied(): boolean {
    return this.#transaction?.state === "applying";
  }

  requireNone(): void {
    if (this.#transaction === undefined) return;
    const problem = { cause: "a config transaction is open", fix: "end it with conf-commit or conf-abort" };
    throw new Refusal("open-transaction", problem);
  }

  begin(): void {
    this.requireNone();
    const base = this.#gateway.writtenConfig;
    this.#transaction = { base, tree: new ConfigTree(base), state: "open" };
  }

  /** False when there was nothing to abort. */
  abort(): boolean {
    if (this.#transaction?.state !== "open") return false;
    this.#transaction = undefined;
    return true;
  }

  set(path: ItemPath, value: string | undefined): void {
    const { tree, base } = this.#open();
    if (tree.addedBytes > MAX_ADDED_BYTES) {
      throw new Refusal("limit", { cause: "the transaction has added over 64 MiB", fix: "commit or abort it" });
    }
    if (path.section !== "include") return tree.set(path, value);
    if (!value) throw new Refusal("missing-value", { cause: "include names no file", fix: "give one" });
    const { items, problems } = loadItems(resolve(base.directory, value));
    refuseErrors(problems);
    refuseErrors(tree.include(items));
  }

  unset(path: ItemPath, value: string | undefined): void {
    this.draft.unset(path, value);
  }

  diff(path: ItemPath): Iterable<Setting & { change: "+" | "-" }> {
    return this.draft.changesFrom(this.active, path);
  }

  /** A config that is refused, or cannot be stored, changes nothing and stays open to be mended. */
  async commit(): Promise<void> {
    const transaction = this.#open();
    const gateway = this.#gateway;
    const loaded = resolveWritten(transaction.tree.written());
    refuseErrors(loaded.problems);
    transaction.state = "queued";
    try {
      await gateway.reload(async () => {
        if (gateway.writtenConfig !== transaction.base) {
          this.#transaction = undefined;
          throw new Refusal("no-transaction", { cause: "a reload has aborted the transaction", fix: "begin another" });
        }
        if (isConfigDatabase(gateway.configPath)) await writeConfigDatabase(gateway.configPath, loaded.written);
        else this.#log.notice({ category: "control" }, "the config comes from a file, so a reload undoes this commit");
        transaction.state = "applying";
        return loaded;
      });
    } finally {
      if (this.isBeingApplied) this.#transaction = undefined;
      transaction.state = "open";
    }
  }

  #open(): Transaction {
    if (this.#transaction === undefined) {
      throw new Refusal("no-transaction", { cause: "no config transaction is open", fix: "run conf-begin first" });
    }
    if (this.#transaction.state === "open") return this.#transaction;
    throw new Refusal("busy", { cause: "the config transaction is being committed", fix: "wait, and begin another" });
  }
}

function refuseErrors(problems: readonly Problem[]): void {
  const errors = problems.filter(isError);
  if (errors.length === 0) return;
  const more = errors.length > SHOWN_PROBLEMS ? `, and ${errors.length - SHOWN_PROBLEMS} more` : "";
  const cause = `${errors.slice(0, SHOWN_PROBLEMS).map(formatProblem).join(" | ")}${more}`;
  throw new Refusal("invalid-config", { cause, fix: "the transaction is still open" });
}
