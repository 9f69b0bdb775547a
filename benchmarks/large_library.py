"""What a network with a large library costs the controller, and the slots of another network meanwhile.

python -m benchmarks.large_library [--files 100000]
"""

import threading
import time

import click
import httpx
import numpy as np

from veilcast.emulator import paper_case
from veilcast.model import wire

from .live_processes import serving

OTHER = "/v1/networks/other"
SLOT_S = 0.01


def measure(controller, http, slot, name, action):
    """Run `action` while another network gets a realtime slot every 10 ms. Times are the controller's own."""
    [process] = controller.children("controller")
    done = threading.Event()

    def send():
        with httpx.Client(base_url=controller.url, trust_env=False, verify=False) as sender:
            headers = {"Content-Type": wire.MSGPACK, "Accept": wire.MSGPACK}
            while not done.wait(SLOT_S - time.time() % SLOT_S):
                sender.post(
                    f"{OTHER}/slots?mode=realtime&record=false", content=slot, headers=headers
                ).raise_for_status()

    sender = threading.Thread(target=send)
    sender.start()
    time.sleep(0.1)
    began, cpu_s = time.time(), sum(process.cpu_times()[:2])
    size = action()
    wall_s, cpu_s = time.time() - began, sum(process.cpu_times()[:2]) - cpu_s
    time.sleep(0.05)
    done.set()
    sender.join()
    slots = [each for each in http.get(f"{OTHER}/live").json()["recent"] if each["at"] >= began]
    took_ms = 1e3 * np.array([each["seconds"] for each in slots])
    print(
        f"{name:<28}{wall_s:7.2f}{cpu_s:7.2f}{size / 1e3:10.1f}{len(slots):7}{np.sum(took_ms > 1e3 * SLOT_S):6}"
        f"{np.median(took_ms):8.1f}{took_ms.max():9.1f}"
    )


@click.command()
@click.option("--files", default=100_000)
def main(files):
    case = paper_case(1, users=2)
    slot = wire.encode(case.slots(1)[0], wire.MSGPACK)
    library = [{"id": f"film{number}", "layer_mb": [100.0, 100.0]} for number in range(files)]
    with (
        serving() as (controller, client),
        httpx.Client(base_url=controller.url, timeout=600, trust_env=False, verify=False) as http,
    ):

        def call(method, path, body=None):
            return len(http.request(method, path, json=body).raise_for_status().content)

        client.put_network("other", case.network)
        client.put_placement("other", case.placement)
        print(f"{'':<28}{'s':>7}{'CPU s':>7}{'reply kB':>10}{'slots':>7}{'late':>6}{'median':>8}{'most ms':>9}")
        measure(controller, http, slot, "nothing", lambda: time.sleep(2) or 0)
        for kind, cache_mb in (("whole", None), ("listed", 1e9)):
            path, document = f"/v1/networks/{kind}", {**case.network.to_dict(), "files": library}
            document["stations"][1].update(cache_mb=cache_mb, trusted=True)
            station = document["stations"][1]["id"]
            call("PUT", path, document)
            if cache_mb:
                call("PUT", f"{path}/placement", {station: {file["id"]: [0, 1] for file in library}})
            call("GET", f"{path}/live")
            change = {"station": station, "trusted": False, "cache_mb": 1e9}
            for name, action in {
                "distrust": lambda: call("PUT", f"{path}/trust", change),  # noqa: B023
                "100 polls of /live": lambda: max(call("GET", f"{path}/live") for _ in range(100)),  # noqa: B023
                "state": lambda: call("GET", f"{path}/state"),  # noqa: B023
                "clear memory": lambda: call("DELETE", f"{path}/memory?file=film0"),  # noqa: B023
            }.items():
                measure(controller, http, slot, f"{kind}: {name}", action)


if __name__ == "__main__":
    main()
