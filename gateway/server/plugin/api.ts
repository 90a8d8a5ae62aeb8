// What the package exports: the types that a plugin is written against. Names and records are zone-file text.

/** A plugin's module has one of these as its default export. It is called when the plugin starts. */
export type Plugin = (context: PluginContext) => PluginHooks | Promise<PluginHooks>;

export interface PluginContext {
  /** The id of the config entry that names the plugin. */
  readonly id: string;
  /** That entry's `options`. */
  readonly options: Readonly<Record<string, string | undefined>>;
  readonly zones: ZoneReader;
  /** Writes one line to the gateway's log. */
  log(message: string): void;
}

/** The zones as they are served now. */
export interface ZoneReader {
  /** Their names, in lower case with the final dot. */
  names(): string[];
  /** A zone's records, or only those at `name`, which may be relative. None if the zone is not loaded. */
  records(zone: string, name?: string): Iterable<string>;
}

/** A plugin has the hooks that its place in the config calls for. */
export interface PluginHooks {
  /** For a `resolver`. Undefined passes the question to the next resolver. */
  resolve?(question: Question): Answer | undefined | Promise<Answer | undefined>;
  /** For a `module`: sees the answer about to be sent. Undefined leaves it as it is. */
  answer?(question: Question, answer: Required<Answer>): Answer | undefined | Promise<Answer | undefined>;
  /** For a `provider`: all its zones, asked for at each poll. */
  zones?(): ProvidedZone[] | Promise<ProvidedZone[]>;
  /** The gateway is stopping, or a reload has changed or removed the plugin. */
  stop?(): void | Promise<void>;
}

export interface Question {
  /** In lower case, with the final dot. */
  readonly name: string;
  /** Such as "AAAA". */
  readonly type: string;
  readonly client: {
    readonly address: string;
    readonly port: number;
    readonly transport: "udp" | "tcp" | "tls" | "https" | "quic";
  };
}

/** Each record is one line, such as "@ 60 A 192.0.2.1", where "@" is the question's name. */
export interface Answer {
  /** Such as "NXDOMAIN". The default is "NOERROR". */
  readonly rcode?: string;
  /** The default is true. */
  readonly authoritative?: boolean;
  readonly answer?: readonly string[];
  readonly authority?: readonly string[];
  readonly additional?: readonly string[];
}

export interface ProvidedZone {
  readonly name: string;
  /** The whole zone, as in a zone file. */
  readonly text: string;
}
