import type { Explanation } from "../../../../schema/api.ts";
import { get } from "./client.ts";
import { html, show } from "./dom.ts";
import { card, note, textInput, toned } from "./parts.ts";
import type { View } from "./view.ts";

export function explainView(): View {
  const name = textInput("Name", { placeholder: "www.example.com", required: "", class: "grow" });
  const type = textInput("Type", { value: "A", required: "", size: 6 });
  const client = textInput("Client address", { placeholder: "From 127.0.0.1", size: 15 });
  const form = html("form", { class: "row" }, name, type, client, html("button", { class: "primary" }, "Ask"));
  const hint = note("The server answers the query, and tells each step that it took.");
  const result = html("div", { id: "explanation", class: "stack", "aria-live": "polite" }, hint);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      const question = { name: name.value.trim(), type: type.value.trim(), client: client.value.trim() };
      const { steps, reply } = await get<Explanation>("explain", question);
      const lines = reply.length > 0 ? html("pre", { tabindex: 0 }, reply.join("\n")) : undefined;
      show(result, html("ol", {}, ...steps.map((step) => html("li", {}, step))), lines);
    } catch (error) {
      show(result, toned("bad", (error as Error).message));
    }
  });
  return { element: card("Explain a query", [], form, result), update() {} };
}
