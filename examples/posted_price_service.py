"""A web service that offers a discount for switching from one item to another, and learns.

    python posted_price_service.py COORDINATOR [PORT]

    POST /offer   {"from": "a", "to": "b"}         answers {"id": "...", "discount": 4.5}
    POST /answer  {"id": "...", "accepted": true}  answers {"counted": true}

The coordinator needs a posted-price problem, such as posted_price.toml. It keeps all the state, so
any number of these services can run, and an answer may go to any of them.
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import coolnet


def respond(model: coolnet.Client, path: str, request: Any) -> tuple[int, dict[str, Any]]:
    if path == "/offer":
        offer = model.predict((request["from"], request["to"]))
        return 200, {"id": offer.id, "discount": offer.value}
    if path == "/answer":
        return 200, {"counted": model.feedback(request["id"], accepted=request["accepted"])}
    return 404, {"error": "the paths are /offer and /answer"}


def serve(model: coolnet.Client, port: int) -> None:
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            try:
                request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status, reply = respond(model, self.path, request)
            except coolnet.UnavailableError as error:
                status, reply = 503, {"error": str(error)}
            except (ValueError, KeyError, TypeError) as error:  # InputError is a ValueError
                status, reply = 400, {"error": f"bad request: {error}"}
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        print(f"listening on 127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    with coolnet.Client(sys.argv[1]) as client:
        serve(client, int(sys.argv[2]) if len(sys.argv) > 2 else 8000)
