import type { Key, Zone } from "../../../../schema/api.ts";
import { type Child, html, svg, type Tone } from "./dom.ts";
import { day, relative } from "./format.ts";
import { toned } from "./parts.ts";

const WIDTH = 1000;
const SHORTEST_SPAN_SECONDS = 3600;

/** The stretch of a key's life that each timer begins, in the order in which they pass. */
const STRETCHES: [timer: string, tone: Tone | undefined][] = [
  ["pre_active", "accent"],
  ["publish", "accent"],
  ["ready", "warn"],
  ["active", "good"],
  ["retire_active", "quiet"],
  ["retire", "quiet"],
  ["remove", undefined],
];

interface Span {
  readonly start: number;
  readonly end: number;
  readonly now: number;
  readonly next: number | undefined;
}

export function keyTimelines({ keys, nextKeyEvent: next }: Zone, time: number): Child[] {
  // To the minute, so that the card is not drawn again at every poll.
  const now = 60 * Math.ceil(time / 60);
  const times = [...keys.flatMap(({ timers }) => Object.values(timers)), next?.at, now].filter(
    (at) => at !== undefined,
  );
  const length = Math.max(Math.max(...times) - Math.min(...times), SHORTEST_SPAN_SECONDS);
  const span = {
    start: Math.min(...times) - 0.02 * length,
    end: Math.min(...times) + 1.1 * length,
    now,
    next: next?.at,
  };
  return [
    ...keys.map((key) => keyRow(key, span)),
    html("div", { class: "axis" }, toned("quiet", day(span.start)), toned("quiet", day(span.end))),
    next && html("p", {}, `Next${next.at && next.at > now ? `, ${relative(next.at, now)}` : ""}: ${next.event}`),
  ];
}

function keyRow({ role, tag, algorithm, state, timers }: Key, { start, end, now, next }: Span): HTMLElement {
  const x = (time: number): number => Math.round((WIDTH * (time - start)) / (end - start));
  const marks = STRETCHES.flatMap(([timer, tone]) => (timers[timer] ? [{ timer, tone, at: timers[timer] }] : []));
  const bars = marks.map(({ timer, tone, at }, i) => {
    const width = Math.max(x(marks[i + 1]?.at ?? end) - x(at), 0);
    return tone && svg("rect", { class: tone, x: x(at), width, height: 1 }, svg("title", {}, `${timer} ${day(at)}`));
  });
  const mark = (time: number, title: string, tone = ""): SVGElement =>
    svg("rect", { class: tone, x: x(time) - 4, width: 8, height: 1 }, svg("title", {}, title));
  const frame = { class: "timeline", viewBox: `0 0 ${WIDTH} 1`, preserveAspectRatio: "none" };
  return html(
    "div",
    {},
    html("p", {}, `${role} ${tag} `, toned("quiet", `${algorithm}, ${state === "ready" ? "waits for its DS" : state}`)),
    svg("svg", frame, ...bars, mark(now, "now"), next ? mark(next, "next step", "warn") : undefined),
  );
}
