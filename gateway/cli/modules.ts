import type { Command } from "commander";

export function modulesCommands(): Command[] {
  return [];
}
