"""The order service in Python. Its arguments are a port and a file of orders."""

import sys
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


@dataclass
class Order:
    number: int
    status: str
    email: str
    document: str


ORDERS: dict[int, Order] = {}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        numbers = self.path.partition("?")[2].split(",")
        body = "".join(f"{ORDERS[int(number)].document}\n" for number in numbers).encode()
        self.send_response_only(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    with Path(sys.argv[2]).open() as lines:
        for line in lines:
            number, status, email, document = line.rstrip("\n").split("\t")
            ORDERS[int(number)] = Order(int(number), status, email, document)
    server = ThreadingHTTPServer(("", int(sys.argv[1])), Handler)
    print("ready", flush=True)
    server.serve_forever()


if __name__ == "__main__":
    main()
