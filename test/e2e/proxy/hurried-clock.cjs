// Loaded into the proxy by a test. On SIGUSR2, every timeout longer than the link's heartbeat runs out at once.
const { Socket } = process.getBuiltinModule('node:net');

const LONG_MS = 3500;
const alarms = new Map();

for (const kind of ['Timeout', 'Interval']) {
  const [set, clear] = [globalThis[`set${kind}`], globalThis[`clear${kind}`]];
  globalThis[`clear${kind}`] = (timer) => (alarms.delete(timer), clear(timer));
  globalThis[`set${kind}`] = (ring, ms, ...rest) => {
    const timer = set(ring, ms, ...rest);
    if (ms > LONG_MS) alarms.set(timer, ring);
    return timer;
  };
}

const { setTimeout: setIdleLimit } = Socket.prototype;
Socket.prototype.setTimeout = function (ms, ...rest) {
  if (ms > 0) alarms.set(this, () => this.emit('timeout'));
  else alarms.delete(this);
  return setIdleLimit.call(this, ms, ...rest);
};

process.on('SIGUSR2', () => {
  const { now } = Date;
  Date.now = () => now() + 3_600_000;
  for (const ring of [...alarms.values(), ...alarms.values()]) ring();
});
