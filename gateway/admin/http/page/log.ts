import type { LogLines } from "../../../../schema/api-activity.ts";
import { newestOnly } from "./client.ts";
import { html, show, type Tone } from "./dom.ts";
import { moment } from "./format.ts";
import { card, note, textInput, toned } from "./parts.ts";
import { refresh, type View } from "./view.ts";

const TONES: Record<string, Tone | undefined> = { critical: "bad", error: "bad", warning: "warn", notice: "accent" };
const LEVELS = { info: "All lines", notice: "Notices and worse", warning: "Warnings and errors", error: "Errors" };

/** With a zone's name, only the lines about that zone. */
export function logView(zone?: string): View {
  const lines = html("div", { id: "log" });
  const search = textInput("Filter the log", { type: "search", placeholder: "Filter" });
  const options = Object.entries(LEVELS).map(([value, text]) => html("option", { value }, text));
  const severity = html("select", { "aria-label": "Severity" }, ...options);
  const read = newestOnly<LogLines>("log");
  for (const control of [search, severity]) control.addEventListener("input", refresh);
  return {
    element: card("Log", [severity, search], lines),
    async update() {
      const found = await read({ zone, search: search.value.trim(), severity: severity.value });
      // New lines would take away what is being copied.
      if (found === undefined || (lines.contains(getSelection()?.anchorNode ?? null) && `${getSelection()}`)) return;
      const items = found.lines.map(({ at, severity, text }) =>
        html("li", {}, toned("quiet", moment(at)), toned(TONES[severity] ?? "quiet", severity), html("span", {}, text)),
      );
      show(
        lines,
        items.length > 0 ? html("ol", { class: "log" }, ...items) : note("None of the latest lines matches."),
      );
    },
  };
}
