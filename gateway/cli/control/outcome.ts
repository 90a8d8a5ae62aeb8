import { InputError } from "../../../engine/problem.ts";

/** What --json prints, whatever happens: the results as they come, and then the errors, which may grow meanwhile. */
export async function* jsonOutcome(
  batches: AsyncIterable<readonly unknown[]> | Iterable<readonly unknown[]>,
  errors: string[],
): AsyncGenerator<string> {
  let count = 0;
  yield '{"results":[';
  try {
    for await (const batch of batches)
      yield batch.map((value) => `${count++ ? "," : ""}\n${JSON.stringify(value)}`).join("");
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    errors.push(error.message);
  }
  yield `${count ? "\n" : ""}],"errors":${JSON.stringify(errors)},"ok":${errors.length === 0}}\n`;
}
