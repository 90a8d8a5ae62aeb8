import { hash } from "node:crypto";
import type { PageHasher } from "../../engine/image/page.ts";

export const hashPage: PageHasher = (page) => hash("sha256", page, "buffer");
