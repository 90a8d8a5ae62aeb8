import { writeFileSync } from "node:fs";
import { referencePage } from "../../../schema/config/reference.ts";

writeFileSync(new URL("../../../docs/configuration.md", import.meta.url), referencePage());
