// A fixed list, since a label of the barrel's choosing would carry data to the name servers of a host's whole domain.
const SERVICES = `mongodb ldap ldaps kerberos kpasswd mysql mysqlx postgresql redis etcd-client etcd-client-ssl grpclb http
  https imap imaps pop3s submission submissions sip sips xmpp-client xmpp-server matrix matrix-fed caldavs carddavs`;

const PREFIXES = [
  ...SERVICES.split(/\s+/).flatMap((service) => [`_${service}._tcp.`, `_${service}._udp.`]),
  ...['_grpc_config.', '_dmarc.', '_kerberos.'],
];

/** The host that a DNS name is about: `db.example.com` for `_mongodb._tcp.db.example.com`. */
export function hostOfServiceName(name: string): string {
  return name.slice(PREFIXES.find((prefix) => name.startsWith(prefix))?.length ?? 0);
}
