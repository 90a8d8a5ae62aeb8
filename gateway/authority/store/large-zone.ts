import type { Zone } from "../../../engine/image/zone.ts";
import type { Background } from "../../platform/threads/background.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import type { job, Tasks } from "./large-zone-job.ts";

/** Below this, about 25,000 records, storing a zone takes less time than starting a thread to do it. */
const LARGE_ZONE_BYTES = 1024 * 1024;

export function isLarge(zone: Zone): boolean {
  return zone.layout.wireSize >= LARGE_ZONE_BYTES;
}

export function inBackground<Task extends keyof Tasks>(
  background: Background,
  task: Task,
  ...args: Parameters<Tasks[Task]>
): Promise<Awaited<ReturnType<Tasks[Task]>>> {
  const result = background.run<typeof job>(moduleUrl("./large-zone-job", import.meta.url), task, args);
  return result as Promise<Awaited<ReturnType<Tasks[Task]>>>;
}
