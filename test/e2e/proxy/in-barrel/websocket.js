// Sends one message to the URL, with $LAB_TOKEN as its credential, and prints the answer.
import { WebSocket } from 'ws';

const socket = new WebSocket(process.argv[2], { headers: { Authorization: `Bearer ${process.env.LAB_TOKEN}` } });
socket.on('open', () => socket.send('ping')).on('error', (error) => console.log(error.message));
socket.on('message', (message) => (console.log(String(message)), socket.close()));
