"""Send slots to a running controller, let it optimise the caches, and send the same slots again.

Start `veilcast serve` first. VEILCAST_URL and VEILCAST_TOKEN name another controller.
"""

import os

from veilcast import Client
from veilcast.emulator import paper_case

case = paper_case(seed=1, users=2, files=3, macro_cache_mb=750, cache_mb=250)
slots = case.slots(5)

with Client(os.environ.get("VEILCAST_URL", "http://127.0.0.1:8000"), os.environ.get("VEILCAST_TOKEN")) as client:
    client.wait_until_ready()
    client.put_network("example", case.network)
    before = [client.deliver("example", slot) for slot in slots]

    job = client.wait_for_job(client.start_job("example").id)
    print(f"job {job.state}: placement version {job.result.version} costs {job.result.cost_w:.1f} W")

    after = [client.deliver("example", slot) for slot in slots]
    for title, answers in (("empty caches", before), ("optimised caches", after)):
        print(f"{title}: {sum(len(answer.streams) for answer in answers)} layers sent")
    client.delete_network("example")
