// The order service in Node.js. Its arguments are a port and a file of orders.
const fs = require("node:fs");
const http = require("node:http");
const readline = require("node:readline");

async function main(port, path) {
  const orders = new Map();
  for await (const line of readline.createInterface({ input: fs.createReadStream(path) })) {
    const [number, status, email, document] = line.split("\t");
    orders.set(Number(number), { number: Number(number), status, email, document });
  }
  const server = http.createServer((request, reply) => {
    const numbers = request.url.split("?")[1].split(",");
    reply.end(numbers.map((number) => orders.get(Number(number)).document + "\n").join(""));
  });
  server.keepAliveTimeout = 0; // The client keeps one connection for the whole run.
  server.listen(port, () => console.log("ready"));
}

main(Number(process.argv[2]), process.argv[3]);
