/** `$GREETER` is the port of a server which speaks first, under a tunnel rule. */

/** Starts a web server on every address, and sets `$OWN` to its port. */
const SERVER = `exec 3< <(exec node -e "s = http.createServer((_, r) => r.end('own\\n')).listen(0, () => console.log(s.address().port))")
  trap "kill $!" EXIT; read OWN <&3`;

const OWN_NAMES = 'localhost 127.0.0.1 127.0.0.2 0.0.0.0 $(hostname)';

const inWorkspace = (script) => ({ script, only: 'workspace' });

export const network = {
  'its own server by each name, with curl': inWorkspace(
    `${SERVER}; for host in ${OWN_NAMES} app.localhost; do curl -fsS http://$host:$OWN/; done`,
  ),
  'its own server by each name, with Python': inWorkspace(
    `${SERVER}; /usr/bin/python3 -c 'import sys, urllib.request as u
for host in sys.argv[2:]: print(u.urlopen(f"http://{host}:{sys.argv[1]}/").read())' $OWN ${OWN_NAMES}`,
  ),
  // Where `localhost` has an address that cannot be used, curl sees no refusal, and does not retry.
  'waiting for its own server on localhost': inWorkspace(
    `curl -sS --retry 1 --retry-delay 1 --retry-connrefused localhost:1 2>&1 | grep -c 'curl: (7)'`,
  ),
  'a server on the IPv6 loopback': inWorkspace(
    `node -e "s = net.createServer().on('error', (e) => console.log(e.code)).listen(0, '::1', () => s.close())"`,
  ),
  'git on another port, with no proxy variable': inWorkspace(
    'env -u https_proxy -u HTTPS_PROXY git ls-remote origin main',
  ),
  'a server that speaks first': inWorkspace('cat < /dev/tcp/mail.example.test/$GREETER'),
  'a server that speaks first, approved': {
    ...inWorkspace('cat < /dev/tcp/mail.example.org/$GREETER'),
    held: 'approve',
  },
  'SRV and TXT records': inWorkspace(
    `node -e "dns.resolveSrv('_mongodb._tcp.cluster.example.test', (e, srv) =>
      dns.resolveTxt('cluster.example.test', (f, txt) => console.log(srv[0].name, txt[0])))"`,
  ),
};
