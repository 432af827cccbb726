"""Lock-step scans a second, beside the stock loop of `benchmarks.exchange`.

Exotherm's figure is of the whole of ``exotherm run parsex --lockstep``: law, model and history too.
The stock loop only moves its tags, and has no model to step. Each round starts Exotherm afresh, so
that it is gone during the stock loop's turn.
"""

from benchmarks.exchange import mean_ms, stock_exchange
from benchmarks.figures import Figure, Target
from benchmarks.processes import running

WARM_UP = 300  # scans


async def lockstep(quick: bool) -> list[Figure]:
    """Lock-step scans a second, beside the same stock loop"""
    rounds, duration_s = (1, 1.5) if quick else (5, 3.0)
    measured, beside = [], []
    async with stock_exchange() as stock:
        for _ in range(rounds):
            async with running("parsex", "--lockstep") as system:
                await system.scanned(WARM_UP)
                measured.append(await system.scan_rate(duration_s))
            beside.append(1000 / await mean_ms(stock, duration_s))
    return [Figure("Scans, beside stock asyncua", "/s", measured, beside, Target("≥", 6))]
