"""Choose what each station caches from a history of slots, and compare with caching the most popular files."""

from veilcast import place
from veilcast.emulator import paper_case

case = paper_case(seed=1, users=2, files=3, macro_cache_mb=750, cache_mb=250)
history = case.slots(6)

popular = place(case.network, history, method="popular")
best = place(case.network, history, method="benders")

print(f"popular: {popular.cost_w:.2f} W")
print(f"benders: {best.cost_w:.2f} W")
print(f"no placement costs less than {best.lower_bound_w:.2f} W")
for station, files in best.placement.to_dict().items():
    print(f"{station} caches {files}")
