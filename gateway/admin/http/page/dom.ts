// Strings only ever become text nodes and attribute values, so what a zone holds cannot turn into markup.

export type Child = Node | string | undefined;
export type Tone = "good" | "warn" | "bad" | "quiet" | "accent" | "other";
type Attributes = Record<string, string | number | undefined>;

function filled<Made extends Element>(element: Made, attributes: Attributes, children: Child[]): Made {
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined) element.setAttribute(name, `${value}`);
  element.append(...children.filter((child) => child !== undefined));
  return element;
}

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes, ...children: Child[]): SVGElement {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function find<Found extends HTMLElement = HTMLElement>(selector: string): Found {
  const found = document.querySelector<Found>(selector);
  if (found === null) throw new Error(`the page has no ${selector}`);
  return found;
}

/** What has not changed is left in place, so that text being selected stays selected. The focus stays in any case. */
export function show(place: HTMLElement, ...children: Child[]): void {
  const next = filled(place.cloneNode() as HTMLElement, {}, children);
  if (next.isEqualNode(place)) return;
  const focused = place.contains(document.activeElement) ? document.activeElement : null;
  place.replaceChildren(...next.childNodes);
  if (focused)
    [...place.querySelectorAll<HTMLElement>("a, button")].find((other) => other.isEqualNode(focused))?.focus();
}
