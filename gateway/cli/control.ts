import type { Command } from "commander";

export function controlCommands(): Command[] {
  return [];
}
