// The chart in docs/performance.md is drawn from that page's tables, so that each figure stands once.

const PANELS = [
  { heading: "Throughput", note: "higher is better" },
  { heading: "Time and memory", note: "lower is better" },
];
const TICKS = [0.25, 0.5, 1, 2, 4, 8];
const [WIDTH, LINE, LABELS_END, PARITY_AT, DOUBLING] = [800, 22, 330, 510, 80];
const STYLE = `text { font: 13px system-ui, sans-serif; fill: #1f2328 } .heading { font-weight: 600 }
.grid { stroke: #d8dee4 } .parity { stroke: #8c959f } .target { stroke: #1f2328; stroke-width: 2 }
.met { fill: #6cb6ff } .missed { fill: #ff8182 }`;

interface Bar {
  label: string;
  ratio: number;
  target: number | undefined;
  isMissed: boolean;
}

const xOf = (ratio: number) => Math.round(PARITY_AT + DOUBLING * Math.log2(ratio));
const text = (x: number, y: number, anchor: string, content: string | number, style = "") =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}"${style && ` class="${style}"`}>${content}</text>`;
const upright = (x: number, top: number, bottom: number, style: string) =>
  `<line x1="${x}" x2="${x}" y1="${top}" y2="${bottom}" class="${style}"/>`;

function barsUnder(page: string, heading: string): Bar[] {
  const section = page.split(/^## /m).find((part) => part.startsWith(heading));
  const rows = section.split("\n").filter((line) => line.startsWith("|"));
  return rows.slice(2).map((row) => {
    const [, work, peer, ratio, , bound] = row.split("|").map((cell) => cell.trim());
    const target = bound === "" ? undefined : Number.parseFloat(bound.slice(1));
    const isMissed = bound.startsWith("≥") ? Number(ratio) < target : Number(ratio) > target;
    if (isMissed !== bound.includes("missed")) throw new Error(`${work}: ${ratio} does not agree with "${bound}"`);
    return { label: peer === "Knot" ? work : `${work}, against ${peer}`, ratio: Number(ratio), target, isMissed };
  });
}

function drawBar({ label, ratio, target, isMissed }: Bar, top: number): string[] {
  const [left, right] = [Math.min(xOf(ratio), PARITY_AT), Math.max(xOf(ratio), PARITY_AT)];
  return [
    text(LABELS_END, top + 15, "end", label),
    `<rect x="${left}" y="${top + 4}" width="${right - left}" height="14" class="${isMissed ? "missed" : "met"}"/>`,
    ...(target === undefined ? [] : [upright(xOf(target), top + 2, top + 20, "target")]),
    text(WIDTH - 12, top + 15, "end", ratio.toFixed(2)),
  ];
}

export function drawChart(page: string): string {
  const shapes = [];
  let top = 0;
  for (const { heading, note } of PANELS) {
    const bars = barsUnder(page, heading);
    top += 1.5 * LINE;
    shapes.push(text(LABELS_END, top - 8, "end", `${heading}: ${note}`, "heading"));
    for (const tick of TICKS) {
      shapes.push(upright(xOf(tick), top, top + bars.length * LINE, tick === 1 ? "parity" : "grid"));
      shapes.push(text(xOf(tick), top - 8, "middle", tick));
    }
    shapes.push(...bars.flatMap((bar, index) => drawBar(bar, top + index * LINE)));
    top += bars.length * LINE;
  }
  const legend = "Ours divided by Knot's, unless another peer is named. A black mark is the target; red is a miss.";
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${top + 2 * LINE}">
<title>Sheetbend beside its peers</title>
<style>${STYLE}</style>
<rect width="100%" height="100%" fill="#fff"/>
${shapes.join("\n")}
${text(WIDTH / 2, top + LINE + 4, "middle", legend)}
</svg>
`;
}
