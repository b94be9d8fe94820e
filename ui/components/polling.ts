import { useEffect, useRef } from 'react';
import { useTerminal } from '../terminal/context.ts';

/**
 * Repeats `work` for as long as there is a `subject`, and at once for a new one. It rests while another program has the
 * terminal. `work` must not reject.
 */
export function usePolling(subject: string | undefined, ms: number, work: (subject: string) => Promise<void>): void {
  const { handover } = useTerminal();
  const latest = useRef(work);
  latest.current = work;
  useEffect(() => {
    if (subject === undefined) return;
    let timer: NodeJS.Timeout | undefined;
    let isCurrent = true;
    const poll = async (): Promise<void> => {
      if (!handover.returned) await latest.current(subject);
      if (isCurrent) timer = setTimeout(() => void poll(), ms);
    };
    void poll();
    return () => ((isCurrent = false), clearTimeout(timer));
  }, [handover, ms, subject]);
}
