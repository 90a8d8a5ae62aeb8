export interface Timer {
  cancel(): void;
}

/** Time, in seconds. It is handed in so that tests can move it. A timer does not keep the process alive. */
export interface Clock {
  /** Since the Unix epoch, with a fraction. It may jump. */
  now(): number;
  /** Since some fixed moment. It never jumps. */
  elapsed(): number;
  /** Rings once `now()` has reached `time`. */
  at(time: number, ring: () => void): Timer;
  /** Rings once `elapsed()` has grown by `seconds`. */
  after(seconds: number, ring: () => void): Timer;
  /** A clock that is not the system's keeps its time here, in shared memory, for other threads to go by. */
  readonly shared?: Float64Array;
}

/** Indexes into `Clock.shared`. */
export const SharedTime = { NOW: 0, ELAPSED: 1 } as const;

/** A long wait looks at the time this often, so that it notices a jump and never overflows a timer. */
const LONGEST_SLEEP_SECONDS = 60;

function ringWhen(secondsLeft: () => number, ring: () => void): Timer {
  const sleep = (): NodeJS.Timeout =>
    setTimeout(wake, Math.ceil(1000 * Math.min(Math.max(secondsLeft(), 0), LONGEST_SLEEP_SECONDS))).unref();
  const wake = (): void => {
    if (secondsLeft() > 0) timer = sleep();
    else ring();
  };
  let timer = sleep();
  return { cancel: () => clearTimeout(timer) };
}

export const systemClock: Clock = {
  now: () => Date.now() / 1000,
  elapsed: () => performance.now() / 1000,
  at: (time, ring) => ringWhen(() => time - systemClock.now(), ring),
  after(seconds, ring) {
    const end = systemClock.elapsed() + seconds;
    return ringWhen(() => end - systemClock.elapsed(), ring);
  },
};

/** As `Clock.at`, but setting the clock back does not make the wait longer. */
export function atTheLatest(clock: Clock, time: number, ring: () => void): Timer {
  const cancel = (): void => {
    for (const timer of timers) timer.cancel();
  };
  const ringOnce = (): void => {
    cancel();
    ring();
  };
  const timers = [clock.at(time, ringOnce), clock.after(time - clock.now(), ringOnce)];
  return { cancel };
}

/** Rings every `seconds` until it is cancelled. */
export function repeat(clock: Clock, seconds: number, ring: () => void): Timer {
  const again = (): void => {
    timer = clock.after(seconds, again);
    ring();
  };
  let timer = clock.after(seconds, again);
  return { cancel: () => timer.cancel() };
}
