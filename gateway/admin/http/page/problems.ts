import type { Diagnosis, Status } from "../../../../schema/api.ts";
import { get, LONG_PATIENCE_MS, zonePath } from "./client.ts";
import { type Child, html } from "./dom.ts";
import { amount, counted, sentence } from "./format.ts";
import { note, pill } from "./parts.ts";
import { refresh } from "./view.ts";

/** The doctor asks every secondary and parent, so it is called far less often than the status. */
const EXAMINE_MS = 60_000;
const RETRY_MS = 5000;
const MOST_SHOWN = 50;
const TONES = { error: "bad", warning: "warn", notice: "quiet" } as const;

type Finding = Diagnosis["findings"][number];

/** The doctor's latest findings, which every view shares. */
export class Problems {
  #findings: readonly Finding[] | undefined;
  #signs = "";
  #dueAt = 0;
  #isExamining = false;

  /** Examines when that is due, or the status shows that something has changed. */
  follow({ startedAt, zones, edge, upstreams, mirrors }: Status): void {
    const signs = JSON.stringify([
      startedAt,
      zones,
      edge?.error,
      upstreams.map(({ up }) => up),
      mirrors.map(({ error }) => error),
    ]);
    if (this.#isExamining || (signs === this.#signs && performance.now() < this.#dueAt)) return;
    this.#signs = signs;
    void this.#examine();
  }

  examineAgain(): void {
    this.#findings = undefined;
    this.#signs = "";
    refresh();
  }

  verdict(): HTMLElement {
    const findings = this.#findings?.filter(({ severity }) => severity !== "notice");
    if (findings === undefined) return pill("quiet", "Checking");
    if (findings.length === 0) return pill("good", "Healthy");
    return pill(TONES[findings[0].severity], counted(findings.length, "problem"));
  }

  all(): Child[] {
    if (this.#findings === undefined) return [note("Checking…")];
    return this.#findings.length > 0 ? listOf(this.#findings, true) : [note("No trouble found.")];
  }

  of(name: string): Child[] {
    return listOf(this.#findings?.filter(({ zone }) => zone === name) ?? [], false);
  }

  async #examine(): Promise<void> {
    this.#isExamining = true;
    // The poll meets the same fault, and shows it.
    const diagnosis = await get<Diagnosis>("doctor", {}, AbortSignal.timeout(LONG_PATIENCE_MS)).catch(() => undefined);
    this.#findings = diagnosis?.findings;
    this.#dueAt = performance.now() + (diagnosis ? EXAMINE_MS : RETRY_MS);
    this.#isExamining = false;
    if (diagnosis) refresh();
  }
}

function listOf(findings: readonly Finding[], namesZones: boolean): Child[] {
  if (findings.length === 0) return [];
  const items = findings
    .slice(0, MOST_SHOWN)
    .map(({ severity, zone, cause, fix }) =>
      html(
        "li",
        {},
        pill(TONES[severity], severity),
        html(
          "div",
          {},
          zone && namesZones ? html("a", { href: `#/${zonePath(zone)}` }, zone) : undefined,
          html("p", {}, sentence(cause)),
          note("Fix: ", ...fix.split("`").map((part, i) => (i % 2 === 1 ? html("code", {}, part) : part))),
        ),
      ),
    );
  const more = findings.length - items.length;
  return [
    html("ul", { class: "findings" }, ...items),
    more > 0 ? note(`And ${amount(more)} more, which sheetbend doctor prints.`) : undefined,
  ];
}
