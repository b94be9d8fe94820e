import { Box, Text } from 'ink';
import type { ReactNode } from 'react';
import { useTerminal } from '../terminal/context.ts';
import { clip } from '../text/fit.ts';
import { merged, type Line } from '../text/line.ts';
import { paint } from '../theme.ts';

interface Props {
  lines: Line[];
  width: number;
  height?: number;
}

/** The only component that puts text on the screen. It takes exactly the room that it is given. */
export function Lines({ lines, width, height = lines.length }: Props): ReactNode {
  const { inColour } = useTerminal();
  const painted = lines.slice(0, height).map((spans) =>
    merged(clip(spans, width))
      .map(({ text, tone }) => paint(text, tone, inColour))
      .join('')
      .trimEnd(),
  );
  return (
    <Box flexDirection="column" flexShrink={0} width={width} height={height}>
      {painted.map((text, row) => (
        <Text key={row} wrap="truncate-end">
          {text || ' '}
        </Text>
      ))}
    </Box>
  );
}
