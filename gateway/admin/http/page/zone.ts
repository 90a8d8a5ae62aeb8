import type { Zone } from "../../../../schema/api.ts";
import { get, zonePath } from "./client.ts";
import { dnssecTab } from "./dnssec.ts";
import { html, show } from "./dom.ts";
import { counted } from "./format.ts";
import { historyTab } from "./history.ts";
import { logView } from "./log.ts";
import { note, tabs } from "./parts.ts";
import type { Problems } from "./problems.ts";
import { recordsTab } from "./records.ts";
import { serialsTab } from "./serials.ts";
import type { View, ZoneTab } from "./view.ts";

const TABS: [title: string, make: (name: string) => ZoneTab][] = [
  ["Records", recordsTab],
  ["History", historyTab],
  ["Serials", serialsTab],
  ["DNSSEC", dnssecTab],
  ["Log", logView],
];

export function zoneView(given: string, tabName: string | undefined, problems: Problems): View {
  const name = given === "@" ? "." : given;
  const linkTo = (title: string): string => `#/${zonePath(name)}/${title.toLowerCase()}`;
  const [title, make] = TABS.find(([title]) => title.toLowerCase() === tabName) ?? TABS[0];
  const tab = make(name);
  const heading = html("div", { id: "zone" });
  const findings = html("div", { id: "problems", class: "card" });
  const links = tabs(
    TABS.map(([title]) => [title, linkTo(title)]),
    linkTo(title),
  );
  return {
    element: html(
      "div",
      { class: "stack" },
      heading,
      findings,
      html("nav", { class: "tabs", "aria-label": "The zone" }, ...links),
      tab.element,
    ),
    async update(poll) {
      const zone = await get<Zone>(zonePath(name));
      show(heading, html("h2", {}, zone.name), note(summaryOf(zone)));
      show(findings, ...problems.of(zone.name));
      await tab.update({ ...poll, zone });
    },
  };
}

function summaryOf({ role, frozen, serial, records = 0, source }: Zone): string {
  const contents = serial === undefined ? ["not loaded"] : [`serial ${serial}`, counted(records, "record")];
  return [role, frozen && "frozen", ...contents, source].filter(Boolean).join(" · ");
}
