import type { Name } from "../name.ts";
import { formatName } from "../name.ts";
import { InputError, isError, messageOf, type Problem } from "../problem.ts";
import type { RecordSink } from "../record.ts";
import { endsWithLabels, warnOfMissingDot, writeName } from "../records/fields/names.ts";
import { durationOf } from "../records/fields/numbers.ts";
import { about } from "../records/rdata.ts";
import { RdataBuffer } from "../records/rdata-buffer.ts";
import { Tokens } from "../records/tokens.ts";
import { toUtf8 } from "./encoding.ts";
import { foreignFormat } from "./foreign-formats.ts";
import { takeGenerator } from "./generate.ts";
import { ProblemList } from "./problem-list.ts";
import { RecordParser } from "./record-parser.ts";

const MAX_INCLUDE_DEPTH = 16;
/** These are for the whole zone, so that nesting cannot multiply them. */
const MAX_INCLUDES = 10_000;
const MAX_GENERATED = 1_000_000;
const MAX_GENERATED_MEGABYTES = 100;

export interface ZoneText {
  /** What problems call the file. A file must always get the same name, since cycles are found by it. */
  readonly file: string;
  readonly bytes: Uint8Array;
}

export interface ReadOptions {
  readonly origin: Name;
  readonly file: string;
  /** As if the text began with this $TTL. */
  readonly defaultTtl?: number;
  /** Fetches the file that an $INCLUDE names, or throws. Without it, $INCLUDE is an error. */
  readonly include?: (path: string, fromFile: string) => ZoneText;
  /** Told how much text a $GENERATE is about to make. It may throw `ReadAborted`, and so may `include`. */
  readonly beforeGenerating?: (bytes: number) => void;
  /** Told of each warning that holds only if the finished zone lacks the name. Both are good only during the call. */
  readonly warnUnless?: (name: Name, warning: () => Problem) => void;
  /** Hands on records outside the origin instead of skipping them with a warning. */
  readonly keepOutOfZone?: boolean;
}

/** Ends the whole read, where another error would become a problem at its line. */
export class ReadAborted extends Error {}

export interface Place {
  readonly file: string;
  readonly line: number;
}

/** One pass over a zone file and the files it includes. Directives are carried out here. */
export class ZoneReader {
  private readonly options: ReadOptions;
  private readonly parser: RecordParser;
  private readonly problems: ProblemList;
  /** The files being read, the innermost last. */
  private readonly open: { file: string; tokens: Tokens }[] = [];
  private includes = 0;
  private generated = 0;
  private generatedBytes = 0;

  constructor(options: ReadOptions, sink: RecordSink) {
    const { origin, file, keepOutOfZone, defaultTtl } = options;
    this.options = options;
    this.parser = new RecordParser(sink, keepOutOfZone ? undefined : origin, defaultTtl);
    this.problems = new ProblemList(file);
  }

  read(bytes: Uint8Array): Problem[] {
    this.readFile({ file: this.options.file, bytes }, this.options.origin);
    const problems = this.problems.all();
    const { file, origin } = this.options;
    const foreign = problems.some(isError) && foreignFormat(bytes, formatName(origin), file);
    return foreign ? [{ severity: "error", file, line: 1, ...foreign }] : problems;
  }

  /** Where reading is now. While the sink runs, that is the first line of its record. */
  get place(): Place {
    const { file, tokens } = this.open[this.open.length - 1];
    return { file, line: tokens.tokenLine };
  }

  private readFile({ file, bytes }: ZoneText, origin: Name): void {
    const tokens = new Tokens(toUtf8(bytes), origin, (cause, fix) => {
      this.problems.add({ severity: "warning", cause, fix }, () => this.place);
    });
    tokens.warnUnless = (name, cause, fix) =>
      this.options.warnUnless?.(name, () => ({ severity: "warning", cause: cause(), fix, ...this.place }));
    this.open.push({ file, tokens });
    while (!this.problems.full) {
      try {
        if (!tokens.nextEntry()) break;
        if (tokens.isDirective) this.runDirective(tokens);
        else this.parser.parse(tokens);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        this.problems.add({ severity: "error", cause: error.cause, fix: error.fix }, () => this.place);
      }
    }
    this.open.pop();
  }

  private runDirective(tokens: Tokens): void {
    const directive = tokens.takeText().toUpperCase();
    const run = this.directives.get(directive);
    if (!run) throw tokens.refuse("is not a directive", "use $ORIGIN, $TTL, $INCLUDE or $GENERATE");
    try {
      if (!tokens.more) throw new InputError({ cause: "has no value", fix: "add one, or remove the line" });
      run(tokens);
    } catch (error) {
      throw about(directive, error);
    }
  }

  private readonly directives = new Map<string, (tokens: Tokens) => void>([
    ["$ORIGIN", (tokens) => this.setOrigin(tokens)],
    ["$TTL", (tokens) => this.setTtl(tokens)],
    ["$INCLUDE", (tokens) => this.include(tokens)],
    ["$GENERATE", (tokens) => this.generate(tokens)],
  ]);

  private setOrigin(tokens: Tokens): void {
    tokens.origin = takeOrigin(tokens);
    tokens.expectEnd("the name");
  }

  private setTtl(tokens: Tokens): void {
    tokens.take();
    this.parser.defaultTtl = durationOf(tokens);
    tokens.expectEnd("the time");
  }

  private include(tokens: Tokens): void {
    const path = tokens.takeText().replace(/\\([ ";()\\])/g, "$1");
    const origin = tokens.more ? takeOrigin(tokens) : tokens.origin;
    tokens.expectEnd("the origin");
    const text = this.fetch(path);
    // RFC 1035 §5.1: the origin is as before once the file is read. As in Knot, so are the owner and $TTL.
    const inherited = this.parser.save();
    this.readFile(text, origin);
    this.parser.restore(inherited);
  }

  private fetch(path: string): ZoneText {
    const refuse = (cause: string, fix: string): InputError => new InputError({ cause: `"${path}" ${cause}`, fix });
    if (!this.options.include) throw refuse("is not allowed here", "put its records in this text");
    if (this.open.length > MAX_INCLUDE_DEPTH) {
      throw refuse(`is nested over ${MAX_INCLUDE_DEPTH} deep`, "include the files from the main one");
    }
    if (++this.includes > MAX_INCLUDES) throw refuse(`takes the zone past ${MAX_INCLUDES} includes`, "join some files");
    let text: ZoneText;
    try {
      text = this.options.include(path, this.open[this.open.length - 1].file);
    } catch (error) {
      if (error instanceof ReadAborted) throw error;
      if (error instanceof InputError) throw refuse(`failed: ${error.cause}`, error.fix);
      throw refuse(`cannot be read (${messageOf(error)})`, "check the path and its permissions");
    }
    if (this.open.some(({ file }) => file === text.file)) throw refuse("includes itself", "break the cycle");
    return text;
  }

  private generate(tokens: Tokens): void {
    const { count, line } = takeGenerator(tokens);
    if (this.generated + count > MAX_GENERATED) {
      throw new InputError({
        cause: `takes the zone past ${MAX_GENERATED} generated records`,
        fix: "narrow the range",
      });
    }
    const bytes = count * line(count - 1).length;
    if (this.generatedBytes + bytes > MAX_GENERATED_MEGABYTES * 1e6) {
      const cause = `takes the zone past ${MAX_GENERATED_MEGABYTES} MB of generated text`;
      throw new InputError({ cause, fix: "narrow the range" });
    }
    this.options.beforeGenerating?.(bytes);
    this.generated += count;
    this.generatedBytes += bytes;
    tokens.rewind();
    const inherited = this.parser.save();
    try {
      for (let i = 0; i < count; i++) {
        const record = new Tokens(line(i), tokens.origin, tokens.warn);
        record.nextEntry();
        this.parser.parse(record);
      }
    } finally {
      this.parser.restore(inherited);
    }
  }
}

function takeOrigin(tokens: Tokens): Name {
  const buffer = new RdataBuffer();
  tokens.take();
  const relative = writeName(tokens, buffer);
  const origin = buffer.cut(0);
  if (endsWithLabels(origin, 0, relative, tokens.origin)) warnOfMissingDot(tokens, origin);
  return origin;
}
