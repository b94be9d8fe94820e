// Asks for the URL so many times at once, and prints each answer's status and reason as it comes.
const [url, count] = process.argv.slice(2);
for (let at = 0; at < count; at++) {
  fetch(`${url}${at}`).then(({ status, headers }) => console.log(status, headers.get('x-cooper-reason')));
}
