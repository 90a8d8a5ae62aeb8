export interface Alarm {
  cancel(): void;
}

/** Time, in seconds. It is handed in so that tests can move it. An alarm does not keep the process alive. */
export interface Clock {
  /** Since the Unix epoch, with a fraction. It may jump. */
  now(): number;
  /** Since some fixed moment. It never jumps. */
  elapsed(): number;
  /** Rings once `now()` has reached `time`. */
  at(time: number, ring: () => void): Alarm;
  /** Rings once `elapsed()` has grown by `seconds`. */
  after(seconds: number, ring: () => void): Alarm;
}

/** A long wait looks at the time this often, so that it notices a jump and never overflows a timer. */
const LONGEST_SLEEP_SECONDS = 60;

function ringWhen(secondsLeft: () => number, ring: () => void): Alarm {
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
export function atTheLatest(clock: Clock, time: number, ring: () => void): Alarm {
  const cancel = (): void => {
    for (const alarm of alarms) alarm.cancel();
  };
  const ringOnce = (): void => {
    cancel();
    ring();
  };
  const alarms = [clock.at(time, ringOnce), clock.after(time - clock.now(), ringOnce)];
  return { cancel };
}

/** Rings every `seconds` until it is cancelled. */
export function repeat(clock: Clock, seconds: number, ring: () => void): Alarm {
  const again = (): void => {
    alarm = clock.after(seconds, again);
    ring();
  };
  let alarm = clock.after(seconds, again);
  return { cancel: () => alarm.cancel() };
}
