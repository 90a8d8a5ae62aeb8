/** On a terminal, replaces the line that says what is under way. With no text, it clears it. */
export function showProgress(text = ""): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}
