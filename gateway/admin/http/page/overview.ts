import type { Status, Zone, ZoneList } from "../../../../schema/api.ts";
import type { Traffic } from "../../../../schema/api-activity.ts";
import { rateChart } from "./chart.ts";
import { get, newestOnly, zonePath } from "./client.ts";
import { type Child, html, show } from "./dom.ts";
import { amount, duration, relative } from "./format.ts";
import { button, card, note, Pager, pill, table, textInput, toned } from "./parts.ts";
import type { Problems } from "./problems.ts";
import { refresh, type View } from "./view.ts";

const ZONES_SHOWN = 50;
const NEAR_EXPIRY_SECONDS = 86_400;

export function overview(problems: Problems): View {
  const findings = html("div", { id: "problems", class: "stack" });
  const chart = html("div", { class: "stack" });
  const zones = html("div", { id: "zones" });
  const mirrors = html("div", { id: "mirrors" });
  const mirrorCard = card("Mirror", [], mirrors);
  mirrorCard.hidden = true;
  const count = toned("quiet", "");
  const search = textInput("Filter zones", { type: "search", placeholder: "Filter" });
  const pager = new Pager<number>(refresh);
  const listZones = newestOnly<ZoneList>("zones");
  search.addEventListener("input", () => {
    pager.rewind();
    refresh();
  });
  return {
    element: html(
      "div",
      { class: "stack" },
      card("Problems", [button("Check again", () => problems.examineAgain())], findings),
      mirrorCard,
      card("Zones", [count, search], zones, pager.element),
      card("Queries per second", [], chart),
    ),
    async update({ status, now }) {
      mirrorCard.hidden = status.mirrors.length === 0;
      show(mirrors, mirrorTable(status));
      show(findings, ...problems.all());
      const offset = pager.cursor ?? 0;
      const [list, traffic] = await Promise.all([
        listZones({ search: search.value.trim(), offset, limit: ZONES_SHOWN }),
        get<Traffic>("traffic"),
      ]);
      show(chart, ...rateChart(traffic));
      if (list === undefined) return;
      show(count, amount(list.total));
      show(zones, list.zones.length > 0 ? zoneTable(list.zones, now) : note("No zone matches."));
      pager.leadTo(offset + ZONES_SHOWN < list.total ? offset + ZONES_SHOWN : undefined);
    },
  };
}

function mirrorTable({ mirrors }: Status): HTMLElement {
  const rows = mirrors.map(({ url, version, lag, error }) => [
    url,
    `${version || "none"}`,
    error === undefined && lag === 0 ? pill("good", "in step") : pill("warn", `last in step ${duration(lag)} ago`),
    error,
  ]);
  return table(["Edge", "Version", "State", "Last error"], rows);
}

function zoneTable(zones: readonly Zone[], now: number): HTMLElement {
  const hasEdge = zones.some(({ edge }) => edge);
  const rows = zones.map((zone): Child[] => [
    html("a", { href: `#/${zonePath(zone.name)}` }, zone.name),
    zone.frozen ? `${zone.role}, frozen` : zone.role,
    zone.serial === undefined ? pill("bad", "not loaded") : `${zone.serial}`,
    ...(hasEdge ? [edgeCell(zone)] : []),
    zone.serial === undefined ? undefined : dnssecCell(zone, now),
  ]);
  return table(["Zone", "Role", "Serial", ...(hasEdge ? ["At the edge"] : []), "DNSSEC"], rows);
}

function edgeCell({ edge }: Zone): Child {
  if (edge === undefined) return undefined;
  if (edge.reason) return toned("quiet", `${edge.serial ?? "none"} (${edge.reason})`);
  if (edge.lag >= 1) return toned("warn", `${edge.serial ?? "none"}, ${duration(edge.lag)} behind`);
  return `${edge.serial ?? "none"}`;
}

function dnssecCell({ name, keys, signaturesExpireAt: end }: Zone, now: number): Child {
  const link = (content: Child): Child => html("a", { href: `#/${zonePath(name)}/dnssec` }, content);
  if (end !== undefined && end - now < NEAR_EXPIRY_SECONDS)
    return link(pill("bad", `${end > now ? "expires" : "expired"} ${relative(end, now)}`));
  if (keys.some(({ state }) => state === "ready")) return link(pill("warn", "waits for its DS"));
  if (end !== undefined) return toned("good", `signed, ${duration(end - now)} left`);
  return keys.length > 0 ? toned("good", "signed") : toned("quiet", "unsigned");
}
