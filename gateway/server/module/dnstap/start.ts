import type { ModuleContext, OptionsOf, RunningModule } from "../running.ts";
import { startTap } from "../tap.ts";
import { DnstapFrames } from "./encode.ts";
import { Sink } from "./sink.ts";

/** Entries with one sink share it, as the old and the new form of an entry do during a reload. */
const sinks = new Map<string, { readonly sink: Sink; users: number }>();

export function startDnstap(options: OptionsOf<"mod-dnstap">, context: ModuleContext): RunningModule {
  const { workers } = context;
  const shared = sinks.get(options.sink) ?? { sink: new Sink(options.sink, context), users: 0 };
  sinks.set(options.sink, shared);
  shared.users++;
  return startTap(workers, {
    logsReplies: options["log-responses"],
    hasRoom: () => shared.sink.hasRoom,
    read(drain) {
      const frames = new DnstapFrames(options);
      drain((tapped) => frames.add(tapped));
      shared.sink.write(frames.finish());
    },
    async close() {
      if (--shared.users > 0) return;
      sinks.delete(options.sink);
      await shared.sink.close();
    },
  });
}
