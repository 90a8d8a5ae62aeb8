import type { Status, Zone } from "../../../../schema/api.ts";

interface Poll {
  readonly status: Status;
  /** The server's time, since the browser's may be wrong. */
  readonly now: number;
}

export interface View<Given = Poll> {
  readonly element: HTMLElement;
  /** Called at each poll. A throw is shown above the view. */
  update(given: Given): void | Promise<void>;
}

export type ZoneTab = View<Poll & { readonly zone: Zone }>;

/** Polls now, for a view whose filter has changed or that has changed something. */
export function refresh(): void {
  dispatchEvent(new Event("refresh"));
}
