import { type Setting, sectionNames, sectionOf } from "../../../platform/config/tree.ts";
import type { RunningGateway } from "../../operations/running-gateway.ts";
import { type Fields, Flag, hasFlag, marked, type Unit } from "../protocol.ts";
import { allZones, perRequest, type Verbs } from "./verb.ts";

export const configVerbs: Verbs = {
  "conf-list": perRequest((gateway, request) =>
    listing(gateway, request).map((fields) => ({ kind: "data", ...fields })),
  ),
  "conf-read": perRequest(({ configTransactions }, request) => settingUnits(configTransactions.active.select(request))),
  "conf-get": perRequest(({ configTransactions }, request) => settingUnits(configTransactions.draft.select(request))),
  "conf-diff": perRequest(({ configTransactions }, request) => settingUnits(configTransactions.diff(request))),
  "conf-begin": ({ gateway }) => gateway.configTransactions.begin(),
  "conf-commit": ({ gateway }) => gateway.configTransactions.commit(),
  "conf-abort": ({ gateway }) => void gateway.configTransactions.abort(),
  "conf-set": perRequest(({ configTransactions }, request) => configTransactions.set(request, request.data)),
  "conf-unset": perRequest(({ configTransactions }, request) => configTransactions.unset(request, request.data)),
};

function* settingUnits(settings: Iterable<Setting & { change?: string }>): Generator<Unit> {
  for (const { section, id, item, values, change } of settings) {
    for (const [index, data] of values.entries()) {
      yield { kind: index === 0 ? "data" : "extra", ...marked(change), section, id, item, data };
    }
  }
}

/** Besides conf-list itself, the completion in knotc's interactive mode asks for these. */
function listing(gateway: RunningGateway, request: Fields): Fields[] {
  const { section, item, id, filter } = request;
  // Knot 3.5 sends these as filters.
  const asks = (flag: string): boolean => hasFlag(request, flag) || hasFlag({ flags: filter }, flag);
  if (asks(Flag.ZONES)) return allZones(gateway).map(({ name }) => ({ section: "zone", id: name }));
  if (section === undefined) return [...sectionNames(), "include"].map((name) => ({ section: name }));
  if (section === "include") return [];
  const { key, options } = sectionOf(request);
  if (asks(Flag.SCHEMA) || (key === undefined && item === undefined)) {
    if (item === undefined) return [...Object.keys(options), "comment"].map((name) => ({ section, item: name }));
    const syntax = item === key ? "" : (options[item]?.kind.syntax ?? "");
    return /^[a-z\d-]+( \| [a-z\d-]+)+$/.test(syntax)
      ? syntax.split(" | ").map((data) => ({ section, item, data }))
      : [];
  }
  const { configTransactions } = gateway;
  const tree = asks(Flag.TRANSACTION) ? configTransactions.draft : configTransactions.active;
  return [...tree.select({ section, id, item: item ?? key })].flatMap(({ values }) =>
    values.map((value) => (item === undefined ? { section, id: value } : { section, id, item, data: value })),
  );
}
