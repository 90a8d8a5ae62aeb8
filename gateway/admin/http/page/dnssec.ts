import type { DnssecSteps } from "../../../../schema/api-zone.ts";
import { get, send, zonePath } from "./client.ts";
import { type Child, html, show } from "./dom.ts";
import { keyTimelines } from "./keys.ts";
import { button, card, confirmDialog, note } from "./parts.ts";
import { refresh, type ZoneTab } from "./view.ts";

const DIGEST_NAMES: Record<number, string | undefined> = { 2: "SHA-256" };

export function dnssecTab(name: string): ZoneTab {
  const [steps, ds, keys] = ["steps", "ds", "keys"].map((id) => html("div", { id, class: "stack" }));
  const dsCard = card("For the registrar", [], ds);
  const keysCard = card("Keys", [], keys);
  dsCard.hidden = keysCard.hidden = true;
  return {
    element: html(
      "div",
      { class: "stack" },
      card("Steps", [], steps),
      html("div", { class: "columns" }, dsCard, keysCard),
    ),
    async update({ zone, now }) {
      const plan = await get<DnssecSteps>(`${zonePath(name)}/dnssec`);
      show(steps, ...stepsOf(zone.name, plan));
      show(ds, ...plan.ds.map((record) => registrarFields(zone.name, record)));
      show(keys, ...keyTimelines(zone, now));
      dsCard.hidden = plan.ds.length === 0;
      keysCard.hidden = zone.keys.length === 0;
    },
  };
}

function stepsOf(zone: string, { steps, next, awaitsDs }: DnssecSteps): Child[] {
  const items = steps.map(({ title, state }) =>
    html("li", { class: state, "aria-current": state === "now" ? "step" : undefined }, title),
  );
  const warning = note(
    "Confirm only what the parent's servers show. After this an old KSK is withdrawn, and a DS that still names it no longer validates.",
  );
  const confirm = (): void =>
    confirmDialog("Does the parent serve the DS?", [warning], "Confirm", () =>
      send("POST", `${zonePath(zone)}/ksk-submitted`).then(refresh),
    );
  return [
    html("ol", { class: "steps" }, ...items),
    html("p", {}, next),
    awaitsDs ? html("p", {}, button("The parent serves the DS", confirm, { class: "primary" })) : undefined,
  ];
}

function registrarFields(zone: string, ds: DnssecSteps["ds"][number]): HTMLElement {
  const { keyTag, algorithm, algorithmName, digestType, digest, flags, publicKey } = ds;
  const field = (label: string, value: string | number | undefined, meaning?: string): Child[] =>
    value === undefined
      ? []
      : [html("dt", {}, label), html("dd", {}, html("code", {}, `${value}`), meaning && ` ${meaning}`)];
  return html(
    "dl",
    { class: "registrar" },
    ...field("Key tag", keyTag),
    ...field("Algorithm", algorithm, algorithmName),
    ...field("Digest type", digestType, DIGEST_NAMES[digestType]),
    ...field("Digest", digest),
    ...field("As a record", `${zone} DS ${keyTag} ${algorithm} ${digestType} ${digest}`),
    ...field("Flags", flags, "if the key is asked for"),
    ...field("Public key", publicKey),
  );
}
