import { Argument } from 'commander';
import { JSON_FLAG, type AddCommand } from './command.ts';

export function addRemoteCommands(command: AddCommand): void {
  command('remote', 'pair a phone, to approve requests and follow agents from it', () => import('../remote.ts'))
    .addArgument(new Argument('<action>').choices(['start', 'stop', 'status', 'revoke']))
    .argument('[device]', 'the device to revoke')
    .option('--url <url>', 'the https:// address at which the phone reaches the page, such as that of your tunnel')
    .option('--port <port>', 'the port to listen on')
    .option('--address <ip>', 'listen on this address, with TLS (default: loopback, for a tunnel)')
    .option('--cert <file>', "your certificate, in PEM (default with --address: one of Cooper's own)")
    .option('--key <file>', "that certificate's key")
    .option(...JSON_FLAG);
}
