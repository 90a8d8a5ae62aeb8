// Strings only ever become text nodes and attribute values, so what a zone holds cannot turn into markup.

export type Child = Node | string | undefined;
export type Tone = "good" | "warn" | "bad" | "quiet" | "accent";
type Attributes = Record<string, string | number>;

function filled<Made extends Element>(element: Made, attributes: Attributes, children: Child[]): Made {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...children.filter((child) => child !== undefined));
  return element;
}

export function html(tag: string, attributes: Attributes, ...children: Child[]): HTMLElement {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes, ...children: Child[]): SVGElement {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function toned(tone: Tone, text: string): HTMLElement {
  return html("span", { class: tone }, text);
}

export function pill(tone: Tone, text: string): HTMLElement {
  return html("span", { class: `pill ${tone}` }, text);
}

export function table(headings: string[], rows: Child[][]): HTMLElement {
  const cells = (row: Child[]): Child[] => row.map((cell, i) => html("td", { "data-label": headings[i] }, cell));
  return html(
    "table",
    {},
    html("thead", {}, html("tr", {}, ...headings.map((heading) => html("th", {}, heading)))),
    html("tbody", {}, ...rows.map((row) => html("tr", {}, ...cells(row)))),
  );
}

export function find<Found extends HTMLElement = HTMLElement>(selector: string): Found {
  const found = document.querySelector<Found>(selector);
  if (found === null) throw new Error(`the page has no ${selector}`);
  return found;
}

/** What has not changed is left in place, so that text being selected stays selected. */
export function show(selector: string, ...children: Child[]): void {
  const place = find(selector);
  const next = filled(place.cloneNode() as HTMLElement, {}, children);
  if (!next.isEqualNode(place)) place.replaceChildren(...next.childNodes);
}
