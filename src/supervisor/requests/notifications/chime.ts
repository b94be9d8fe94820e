const RATE = 22_050;
const SECONDS = 0.55;
/** A rising fourth: pitch in hertz, start in seconds. */
const NOTES = [
  [659.25, 0],
  [880, 0.12],
] as const;

/** The alert sound, as a mono 16-bit WAV file. */
export function chime(): Buffer {
  const samples = Math.round(RATE * SECONDS);
  const wav = Buffer.alloc(44 + samples * 2);
  wav.write('RIFF    WAVEfmt ');
  wav.writeUInt32LE(wav.length - 8, 4);
  wav.writeUInt32LE(16, 16);
  wav.writeUInt16LE(1, 20); // PCM
  wav.writeUInt16LE(1, 22); // channels
  wav.writeUInt32LE(RATE, 24);
  wav.writeUInt32LE(RATE * 2, 28); // bytes a second
  wav.writeUInt16LE(2, 32); // bytes a sample
  wav.writeUInt16LE(16, 34);
  wav.write('data', 36);
  wav.writeUInt32LE(samples * 2, 40);
  for (let index = 0; index < samples; index++) {
    const level = NOTES.reduce((sum, [pitch, start]) => sum + bell(pitch, index / RATE - start), 0);
    wav.writeInt16LE(Math.round(level * 9000), 44 + index * 2);
  }
  return wav;
}

/** The short rise keeps the note from starting with a click. */
function bell(pitch: number, time: number): number {
  return time < 0 ? 0 : Math.sin(2 * Math.PI * pitch * time) * Math.min(1, time / 0.005) * Math.exp(-12 * time);
}
