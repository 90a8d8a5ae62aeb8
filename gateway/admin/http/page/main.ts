import type { Status } from "../../../../schema/api.ts";
import { get, Refused } from "./client.ts";
import { find, html, show } from "./dom.ts";
import { explainView } from "./explain.ts";
import { duration } from "./format.ts";
import { logView } from "./log.ts";
import { overview } from "./overview.ts";
import { pill, tabs } from "./parts.ts";
import { Problems } from "./problems.ts";
import { trafficView } from "./traffic.ts";
import { refresh, type View } from "./view.ts";
import { zoneView } from "./zone.ts";

const POLL_MS = 2000;
const VIEWS: [text: string, href: string][] = [
  ["Overview", "#/"],
  ["Traffic", "#/traffic"],
  ["Log", "#/log"],
  ["Explain", "#/explain"],
];
const WRONG_TOKEN: Record<number, string | undefined> = {
  401: "That is not the server's token.",
  403: "That token reads only the metrics and the status.",
};

let problems = new Problems();
let view: View | undefined;
let timer: number | undefined;
let round = 0;

function viewAt([first, name, tab]: string[]): View {
  if (first === "zones" && name) return zoneView(name, tab, problems);
  if (first === "traffic") return trafficView();
  if (first === "log") return logView();
  return first === "explain" ? explainView() : overview(problems);
}

function navigate(): void {
  if (sessionStorage.getItem("token") === null) return signOut("");
  closeDialogs();
  const place = location.hash.split("/").slice(1).map(decoded);
  view = viewAt(place);
  find("main").replaceChildren(view.element);
  find("main").focus({ preventScroll: true });
  show(find("#views"), ...tabs(VIEWS, `#/${place[0] ?? ""}`));
  find("#sign-in").hidden = true;
  find("footer").hidden = false;
  refresh();
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function closeDialogs(): void {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

function signOut(why: string): void {
  sessionStorage.removeItem("token");
  view = undefined;
  problems = new Problems();
  closeDialogs();
  for (const selector of ["main", "#views", "#health", "#trouble"]) show(find(selector));
  show(find("#sign-in-problem"), why);
  find("footer").hidden = true;
  find("#sign-in").hidden = false;
  find("[name=token]").focus();
}

async function poll(): Promise<void> {
  const [mine, shown] = [++round, view];
  const isCurrent = (): boolean => mine === round && shown === view;
  clearTimeout(timer);
  if (shown === undefined || document.hidden) return;
  try {
    const status = await get<Status>("status");
    if (!isCurrent()) return;
    problems.follow(status);
    show(find("#about"), `${status.version}, up ${duration(status.uptime)}. Times are UTC.`);
    show(find("#health"), html("a", { href: "#/" }, problems.verdict()));
    await shown.update({ status, now: status.startedAt + status.uptime });
    if (isCurrent()) show(find("#trouble"));
  } catch (error) {
    if (isCurrent()) report(error);
  }
  if (isCurrent()) timer = setTimeout(poll, POLL_MS);
}

function report(error: unknown): void {
  if (!(error instanceof Refused)) return show(find("#health"), pill("bad", "No answer from the server"));
  const wrongToken = WRONG_TOKEN[error.status];
  if (wrongToken) signOut(wrongToken);
  else show(find("#trouble"), error.message);
}

find("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const input = find<HTMLInputElement>("[name=token]");
  const token = input.value.trim();
  input.value = "";
  if (/[^ -~]/.test(token)) return signOut("A token has only ASCII characters.");
  sessionStorage.setItem("token", token);
  navigate();
});
find("#sign-out").addEventListener("click", () => signOut(""));
addEventListener("hashchange", navigate);
addEventListener("refresh", poll);
document.addEventListener("visibilitychange", poll);
addEventListener("keydown", (event) => {
  const search = document.querySelector<HTMLElement>("main [type=search]");
  if (event.key !== "/" || search === null || document.activeElement?.closest("input, textarea, dialog")) return;
  event.preventDefault();
  search.focus();
});
navigate();
