import type { Command } from "commander";

export function keysCommands(): Command[] {
  return [];
}
