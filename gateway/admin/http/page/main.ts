import type { Explanation, Problem, Status, ZoneList } from "../../../../schema/api.ts";
import { RateChart } from "./chart.ts";
import { find, html, pill, show, toned } from "./dom.ts";
import { showKeys } from "./keys.ts";
import { showHealth, showServer, showZones } from "./overview.ts";

const POLL_MS = 2000;
const PATIENCE_MS = 15_000;
const ZONES_SHOWN = 50;

const chart = new RateChart();
const search = find<HTMLInputElement>("#search");
let timer: number | undefined;
let round = 0;

/** The token is kept for this tab alone, and never goes into a URL or a cookie. */
async function get<Reply>(route: string, query: Record<string, string> = {}): Promise<Reply> {
  const response = await fetch(`api/v1/${route}?${new URLSearchParams(query)}`, {
    headers: { authorization: `Bearer ${sessionStorage.getItem("token")}` },
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.ok) return response.json();
  if (response.status === 401) signOut("That is not the server's token.");
  const { cause, fix }: Problem = await response.json();
  throw new Error(`${cause}; ${fix}`);
}

function signOut(why: string): void {
  sessionStorage.removeItem("token");
  find("main").hidden = true;
  find("#sign-in").hidden = false;
  show("#health");
  show("#sign-in-problem", why);
}

async function refresh(): Promise<void> {
  const mine = ++round;
  clearTimeout(timer);
  try {
    const [status, list] = await Promise.all([
      get<Status>("status"),
      get<ZoneList>("zones", { search: search.value.trim(), limit: `${ZONES_SHOWN}` }),
    ]);
    if (mine !== round) return;
    // The server's time, since the browser's may be wrong.
    const now = status.startedAt + status.uptime;
    find("main").hidden = false;
    find("#sign-in").hidden = true;
    chart.add(status, performance.now() / 1000);
    showServer(status);
    showHealth(status, list.zones, now);
    showZones(list, now);
    showKeys(list.zones, now);
  } catch {
    if (mine !== round || sessionStorage.getItem("token") === null) return;
    show("#health", pill("bad", "No answer from the server"));
  }
  timer = setTimeout(refresh, POLL_MS);
}

async function explain(question: Record<string, string>): Promise<void> {
  try {
    const { steps, reply } = await get<Explanation>("explain", question);
    const lines = reply.length > 0 ? html("pre", {}, reply.join("\n")) : undefined;
    show("#explanation", html("ol", {}, ...steps.map((step) => html("li", {}, step))), lines);
  } catch (error) {
    show("#explanation", toned("bad", (error as Error).message));
  }
}

function onSubmit(selector: string, handle: (fields: Record<string, string>) => void): void {
  const form = find<HTMLFormElement>(selector);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    handle(Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, `${value}`.trim()])));
  });
}

onSubmit("#explain", explain);
onSubmit("#sign-in", ({ token }) => {
  if (/[^ -~]/.test(token)) return signOut("A token has only ASCII characters.");
  sessionStorage.setItem("token", token);
  void refresh();
});
search.addEventListener("input", refresh);
if (sessionStorage.getItem("token") === null) signOut("");
else void refresh();
