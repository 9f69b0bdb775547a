"""What a network with a large library costs the controller, and the slots of another network meanwhile.

python -m benchmarks.large_library [--files 100000]
"""

import argparse
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import orjson

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.processes import Controller
from support.service import http, network, slot

SMALL = "/v1/networks/small"


def measure(controller, name, action):
    """Run `action` while a client of another network sends a realtime slot every 10 ms."""
    [process] = controller.children("controller")
    seconds, done, body = [], threading.Event(), orjson.dumps(slot())

    def send():
        with http(controller.url) as client:
            while not done.wait(0.01):
                began = time.perf_counter()
                client.post(f"{SMALL}/slots?mode=realtime&record=false", content=body).raise_for_status()
                seconds.append(time.perf_counter() - began)

    sender = threading.Thread(target=send)
    sender.start()
    time.sleep(0.1)
    cpu_s = sum(process.cpu_times()[:2])
    size = action()
    cpu_s = sum(process.cpu_times()[:2]) - cpu_s
    done.set()
    sender.join()
    milliseconds = 1e3 * np.array(seconds)
    print(
        f"{name:<28}{cpu_s:8.2f}{size / 1e3:10.1f}{len(seconds):7}{np.sum(milliseconds > 10):6}"
        f"{np.median(milliseconds):8.1f}{milliseconds.max():9.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100_000)
    files = [{"id": f"film{number}", "layer_mb": [100.0, 100.0]} for number in range(parser.parse_args().files)]
    with tempfile.TemporaryDirectory() as folder, Controller(folder) as controller, http(controller.url) as client:

        def call(method, path, body=None):
            return len(client.request(method, path, json=body).raise_for_status().content)

        call("PUT", SMALL, network())
        print(f"{'':<28}{'CPU s':>8}{'reply kB':>10}{'slots':>7}{'late':>6}{'median':>8}{'most ms':>9}")
        measure(controller, "nothing, for 2 s", lambda: time.sleep(2) or 0)
        for kind, cache_mb in (("whole", None), ("listed", 1e9)):
            path, document = f"/v1/networks/{kind}", network(files=files)
            document["stations"][1]["cache_mb"] = cache_mb
            call("PUT", path, document)
            if cache_mb:
                call("PUT", f"{path}/placement", {"cell": {file["id"]: [0, 1] for file in files}})
            call("GET", f"{path}/live")
            change = {"station": "cell", "trusted": False, "cache_mb": 1e9}
            for name, action in {
                "distrust": lambda: call("PUT", f"{path}/trust", change),  # noqa: B023
                "20 polls of /live": lambda: max(call("GET", f"{path}/live") for _ in range(20)),  # noqa: B023
                "state": lambda: call("GET", f"{path}/state"),  # noqa: B023
                "clear memory": lambda: call("DELETE", f"{path}/memory?file=film0"),  # noqa: B023
            }.items():
                measure(controller, f"{kind}: {name}", action)


if __name__ == "__main__":
    main()
