"""Memory over a million live scans, beside that after the first 10,000.

It is the resident size of every process of ``exotherm run parsex --lockstep``, added up. The figure
is the largest of the samples, which are 10,000 scans apart. There is one round, for it is long.
"""

from benchmarks.figures import Figure, Target
from benchmarks.processes import running


async def memory(quick: bool) -> list[Figure]:
    """Memory over a million lock-step scans; the longest by far"""
    first, last = (500, 1500) if quick else (10_000, 1_000_000)
    sizes_mb = []
    async with running("parsex", "--lockstep") as system:
        for count in range(first, last + 1, first):
            await system.scanned(count, poll_s=0.25)
            await system.check_running()
            sizes_mb.append(system.resident_mb())
    what = f"Most over {last:,} scans, beside after {first:,}"
    return [Figure(what, "MB", [max(sizes_mb[1:])], sizes_mb[:1], Target("≤", 1.1))]
