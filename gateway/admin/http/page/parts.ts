// The pieces that the views are made of.

import type { Difference } from "../../../../schema/api-zone.ts";
import { type Child, html, type Tone } from "./dom.ts";
import { amount, shortOwner } from "./format.ts";

export function toned(tone: Tone, text: string): HTMLElement {
  return html("span", { class: tone }, text);
}

export function pill(tone: Tone, text: string): HTMLElement {
  return html("span", { class: `pill ${tone}` }, text);
}

export function note(...children: Child[]): HTMLElement {
  return html("p", { class: "quiet" }, ...children);
}

export function row(...children: Child[]): HTMLElement {
  return html("div", { class: "row" }, ...children);
}

/** `tools` stand beside the title. */
export function card(title: string, tools: Child[], ...body: Child[]): HTMLElement {
  return html("section", { class: "card" }, row(html("h2", {}, title), ...tools), ...body);
}

export function button(text: string, act: () => unknown, attributes: Record<string, string> = {}): HTMLButtonElement {
  const made = html("button", { type: "button", ...attributes }, text);
  made.addEventListener("click", act);
  return made;
}

export function textInput(label: string, attributes: Record<string, string | number> = {}): HTMLInputElement {
  return html("input", {
    "aria-label": label,
    autocapitalize: "off",
    autocomplete: "off",
    spellcheck: "false",
    ...attributes,
  });
}

export function table(headings: string[], rows: Child[][], kind?: string): HTMLElement {
  const cells = (row: Child[]): Child[] => row.map((cell, i) => html("td", { "data-label": headings[i] }, cell));
  return html(
    "table",
    { class: kind },
    html("thead", {}, html("tr", {}, ...headings.map((heading) => html("th", {}, heading)))),
    html("tbody", {}, ...rows.map((row) => html("tr", {}, ...cells(row)))),
  );
}

export function figures(values: Record<string, Child>): HTMLElement {
  const known = Object.entries(values).filter(([, value]) => value !== undefined);
  return html(
    "dl",
    { class: "figures" },
    ...known.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );
}

export function tabs(links: [text: string, href: string][], current: string): HTMLElement[] {
  return links.map(([text, href]) => html("a", { href, "aria-current": href === current ? "page" : undefined }, text));
}

export function differenceOf({ removed, added, omitted }: Difference, zone: string): HTMLElement {
  const line = (tag: "del" | "ins", { owner, ttl, type, data }: Difference["added"][number]): HTMLElement =>
    html(tag, {}, `${tag === "del" ? "−" : "+"} ${shortOwner(owner, zone)} ${ttl} ${type} ${data}`);
  return html(
    "div",
    { class: "difference" },
    ...removed.map((record) => line("del", record)),
    ...added.map((record) => line("ins", record)),
    omitted > 0 ? toned("quiet", `and ${amount(omitted)} more`) : undefined,
  );
}

/** Previous and Next for a list whose pages each name the next. */
export class Pager<Cursor> {
  readonly element: HTMLElement;
  readonly #previous: HTMLButtonElement;
  readonly #following: HTMLButtonElement;
  #trail: Cursor[] = [];
  #next: Cursor | undefined;

  constructor(turned: () => unknown) {
    const turn = (trail: Cursor[]): void => {
      this.#trail = trail;
      this.#next = undefined;
      turned();
    };
    this.#previous = button("Previous", () => turn(this.#trail.slice(0, -1)));
    this.#following = button("Next", () => this.#next !== undefined && turn([...this.#trail, this.#next]));
    this.element = html("div", { class: "row end", hidden: "" }, this.#previous, this.#following);
  }

  /** Undefined on the first page. */
  get cursor(): Cursor | undefined {
    return this.#trail.at(-1);
  }

  rewind(): void {
    this.#trail = [];
  }

  leadTo(next: Cursor | undefined): void {
    this.#next = next;
    this.#previous.disabled = this.#trail.length === 0;
    this.#following.disabled = next === undefined;
    this.element.hidden = this.#previous.disabled && this.#following.disabled;
  }
}

/** A modal dialog, which is gone from the page once it closes. */
export function openDialog(title: string, ...body: Child[]): HTMLDialogElement {
  const dialog = html("dialog", { class: "card", "aria-label": title }, html("h2", {}, title), ...body);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Does `act` if the user agrees, and stays open with the reason if that fails. */
export function confirmDialog(title: string, body: Child[], verb: string, act: () => Promise<unknown>): void {
  const problem = html("p", { class: "bad", role: "alert" });
  const agree = button(
    verb,
    async () => {
      agree.disabled = true;
      await act().then(
        () => dialog.close(),
        (error: Error) => problem.replaceChildren(error.message),
      );
      agree.disabled = false;
    },
    { class: "primary" },
  );
  const dialog = openDialog(
    title,
    ...body,
    problem,
    html(
      "div",
      { class: "row end" },
      button("Cancel", () => dialog.close()),
      agree,
    ),
  );
}
