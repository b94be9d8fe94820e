import { useEffect, useReducer } from 'react';

/** The time. While `ticking`, it redraws on each second of the clock, so that all countdowns share one frame. */
export function useNow(ticking: boolean): number {
  const [ticks, tick] = useReducer((count: number) => count + 1, 0);
  useEffect(() => {
    if (!ticking) return;
    const timer = setTimeout(tick, 1001 - (Date.now() % 1000));
    return () => clearTimeout(timer);
  }, [ticking, ticks]);
  return Date.now();
}
