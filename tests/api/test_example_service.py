import json
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

from coolnet import Problem

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_posted_price_service_learns_what_moves_a_buyer(cluster):
    client = cluster.start(Problem.load(EXAMPLES / "posted_price.toml"))
    command = [sys.executable, EXAMPLES / "posted_price_service.py", cluster.address, "0"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as service:
        try:
            address = service.stdout.readline().split()[-1]

            def post(path, request):
                connection = HTTPConnection(address, timeout=60)
                connection.request("POST", path, json.dumps(request))
                with connection.getresponse() as response:
                    return response.status, json.load(response)

            for _ in range(60):
                _, offer = post("/offer", {"from": "loft", "to": "studio"})
                answer = {"id": offer["id"], "accepted": offer["discount"] >= 25}
                assert post("/answer", answer) == (200, {"counted": True})
            assert abs(offer["discount"] - 25) < 2
            assert post("/answer", answer) == (200, {"counted": False})
            assert post("/answer", answer | {"id": "1-wrong"})[0] == 400
            assert post("/offer", {"from": "loft"})[0] == 400
            assert client.status()["events"] == 60
        finally:
            service.kill()
