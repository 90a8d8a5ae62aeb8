import type { Records } from "../../../../schema/api.ts";
import type { Difference, RRsetPage } from "../../../../schema/api-zone.ts";
import { get, Refused, send, zonePath } from "./client.ts";
import { html, show } from "./dom.ts";
import { shortOwner } from "./format.ts";
import { button, differenceOf, note, openDialog, textInput } from "./parts.ts";
import { refresh } from "./view.ts";

export type RRset = RRsetPage["rrsets"][number];

/** With an example of each one's data. */
export const COMMON_TYPES = new Map([
  ["A", "192.0.2.1"],
  ["AAAA", "2001:db8::1"],
  ["CAA", '0 issue "ca.example"'],
  ["CNAME", "host.example.com."],
  ["DS", "KEY-TAG ALGORITHM DIGEST-TYPE DIGEST"],
  ["HTTPS", "1 . alpn=h2"],
  ["MX", "10 mail.example.com."],
  ["NS", "ns1.example.com."],
  ["PTR", "host.example.com."],
  ["SRV", "0 0 443 host.example.com."],
  ["TXT", '"text with spaces goes in quotes"'],
]);
const USUAL_TTL = 3600;
const LABELS = { owner: "Name", type: "Type", ttl: "TTL", data: "Data, one record a line" };

type Field = keyof typeof LABELS;
type Mode = "Add" | "Edit" | "Delete";

interface Contents {
  readonly ttl?: number;
  readonly data: readonly string[];
}

/** A change to one record set. It is sent only after its difference was shown, and only if the set is as it was. */
export class Editor {
  readonly #zone: string;
  readonly #mode: Mode;
  readonly #dialog: HTMLDialogElement;
  readonly #inputs = {
    owner: textInput(LABELS.owner, { required: "", placeholder: "www, or @ for the zone" }),
    type: textInput(LABELS.type, { required: "", list: "types", value: "A" }),
    ttl: textInput(LABELS.ttl, { type: "number", min: 0, placeholder: "in seconds" }),
    data: html("textarea", {
      "aria-label": LABELS.data,
      required: "",
      rows: 4,
      autocapitalize: "off",
      spellcheck: "false",
    }),
  };
  readonly #faults = new Map<string, HTMLElement>();
  readonly #outcome = html("div", { class: "stack", "aria-live": "polite" });
  readonly #submit = html("button", { class: "primary" });
  #was: Contents;
  /** The request whose difference is on the screen. */
  #reviewed: object | undefined;
  #typings = 0;
  #isBusy = false;

  static add(zone: string): void {
    new Editor(zone, "Add");
  }

  static edit(zone: string, rrset: RRset): void {
    new Editor(zone, "Edit", rrset).#inputs.data.focus();
  }

  static delete(zone: string, rrset: RRset): void {
    void new Editor(zone, "Delete", rrset).#advance();
  }

  private constructor(zone: string, mode: Mode, rrset?: RRset) {
    this.#zone = zone;
    this.#mode = mode;
    this.#was = { ttl: rrset?.ttl, data: rrset?.data ?? [] };
    const { owner, type, ttl, data } = this.#inputs;
    if (rrset) {
      [owner.value, type.value, ttl.value, data.value] = [
        rrset.owner,
        rrset.type,
        `${rrset.ttl}`,
        rrset.data.join("\n"),
      ];
    }
    const shown: Record<Mode, Field[]> = { Add: ["owner", "type", "ttl", "data"], Edit: ["ttl", "data"], Delete: [] };
    const form = html(
      "form",
      { class: "stack" },
      html("div", { class: "fields" }, ...shown[mode].map((field) => this.#labelled(field))),
      html("datalist", { id: "types" }, ...[...COMMON_TYPES.keys()].map((value) => html("option", { value }))),
      this.#outcome,
      html(
        "div",
        { class: "row end" },
        button("Cancel", () => this.#dialog.close()),
        this.#submit,
      ),
    );
    form.addEventListener("input", () => this.#startOver());
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      void this.#advance();
    });
    // The second half of a double click would apply what has not been seen.
    this.#submit.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
    this.#startOver();
    this.#dialog = openDialog(rrset ? `${mode} ${shortOwner(rrset.owner, zone)} ${rrset.type}` : "Add a record", form);
  }

  #labelled(field: Field): HTMLElement {
    const fault = html("span", { id: `${field}-fault`, class: "bad", role: "alert" });
    this.#faults.set(field, fault);
    this.#inputs[field].setAttribute("aria-describedby", fault.id);
    return html("label", { class: field }, LABELS[field], this.#inputs[field], fault);
  }

  #startOver(): void {
    this.#typings++;
    this.#reviewed = undefined;
    this.#submit.textContent = "Review";
    this.#inputs.data.placeholder = COMMON_TYPES.get(this.#inputs.type.value.trim().toUpperCase()) ?? "";
    for (const input of Object.values(this.#inputs)) input.removeAttribute("aria-invalid");
    for (const place of [this.#outcome, ...this.#faults.values()]) show(place);
  }

  async #advance(): Promise<void> {
    if (this.#isBusy) return;
    this.#isBusy = true;
    try {
      await (this.#reviewed ? this.#apply(this.#reviewed) : this.#review());
    } catch (error) {
      this.#startOver();
      if (error instanceof Refused && error.status === 412) await this.#catchUp().catch((error) => this.#report(error));
      else this.#report(error as Error);
    }
    this.#isBusy = false;
  }

  async #review(): Promise<void> {
    const typings = this.#typings;
    const { owner, type, ttl, data } = this.#inputs;
    if (this.#mode === "Add") this.#was = await this.#read();
    const typed = data.value.split("\n").filter((line) => line.trim());
    const rrset = {
      owner: owner.value.trim(),
      type: type.value.trim(),
      ttl: ttl.value === "" ? (this.#was.ttl ?? USUAL_TTL) : Number(ttl.value),
      data: { Add: [...typed, ...this.#was.data], Edit: typed, Delete: [] }[this.#mode],
      was: this.#was,
    };
    const request = { rrsets: [rrset] };
    const difference = await send<Difference>("POST", `${zonePath(this.#zone)}/preview`, request);
    if (typings !== this.#typings) return;
    if (difference.removed.length + difference.added.length === 0)
      return show(this.#outcome, note("That changes nothing."));
    show(this.#outcome, differenceOf(difference, this.#zone));
    this.#reviewed = request;
    this.#submit.textContent = this.#mode === "Delete" ? "Delete" : "Apply";
  }

  async #apply(request: object): Promise<void> {
    await send("PATCH", `${zonePath(this.#zone)}/records`, request);
    this.#dialog.close();
    refresh();
  }

  /** What was typed stays, and the next review compares it with the other's version. */
  async #catchUp(): Promise<void> {
    this.#was = await this.#read();
    const { ttl, data } = this.#was;
    show(
      this.#outcome,
      html(
        "p",
        { class: "bad", role: "alert" },
        "Somebody else has changed these records, so nothing was done. They are now:",
      ),
      html("pre", {}, data.map((line) => `${ttl} ${line}`).join("\n") || "none"),
    );
  }

  async #read(): Promise<Contents> {
    const query = { owner: this.#inputs.owner.value.trim(), type: this.#inputs.type.value.trim() };
    try {
      const { records } = await get<Records>(`${zonePath(this.#zone)}/records`, query);
      return { ttl: records[0]?.ttl, data: records.map(({ data }) => data) };
    } catch (error) {
      // The name is new, or else it is malformed, which the review then says at the field.
      if (error instanceof Refused) return { data: [] };
      throw error;
    }
  }

  #report(error: Error): void {
    const [, , field, line] = (error instanceof Refused && error.field?.split(".")) || [];
    const fault = this.#faults.get(field);
    if (fault === undefined) {
      const message =
        error instanceof Refused
          ? error.message
          : "No answer from the server. See the history for whether it made the change.";
      return show(this.#outcome, html("p", { class: "bad", role: "alert" }, message));
    }
    const input = this.#inputs[field as Field];
    show(
      fault,
      line && input.value.trim().includes("\n") ? `Record ${Number(line) + 1}: ${error.message}` : error.message,
    );
    input.setAttribute("aria-invalid", "true");
    input.focus();
  }
}
