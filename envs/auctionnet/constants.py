"""The numbers of AuctionNet's market (Su et al., NeurIPS 2024)."""

import numpy as np

NUM_SEATS = 48
NUM_TICKS = 48
NUM_SLOTS = 3
CATEGORY_SIZE = 8  # Seat i is in category i // 8.
FULL_DAY = 500_000  # opportunities
MEAN_PVALUE = 0.0005
PVALUE_PERIOD = 8  # Mean pValues are drawn again after this many ticks.
TRAFFIC_PERIOD = 4  # Ticks that share one random factor on their traffic.
RESERVE_PRICE = 0.0001  # A slot whose price would be at most this is unsold.
MIN_BUDGET = 0.1  # An advertiser that starts a tick with less does not bid.
SHOWN_CHANCES = (1.0, 0.8, 0.48)  # By slot. The third is shown only if the second is.

# fmt: off
BUDGETS = (
    2900, 4350, 3000, 2400, 4800, 2000, 2050, 3500,
    4600, 2000, 2800, 2350, 2050, 2900, 4750, 3450,
    2000, 3500, 2200, 2700, 3100, 2100, 4850, 4100,
    2000, 4800, 3050, 4250, 2850, 2250, 2000, 3900,
    2000, 3250, 4450, 3550, 2700, 2100, 4650, 2000,
    3400, 2650, 2300, 4100, 4800, 4450, 2000, 2050,
)
TARGETS = (
    100, 70, 90, 110, 60, 130, 120, 80,
    70, 130, 100, 110, 120, 90, 60, 80,
    130, 80, 110, 100, 90, 120, 60, 70,
    120, 60, 90, 70, 100, 110, 130, 80,
    120, 90, 70, 80, 100, 110, 60, 130,
    90, 100, 110, 80, 60, 70, 130, 120,
)
_TRAFFIC = np.array([
    2301, 1076, 882, 482, 480, 333, 339, 303, 430, 486, 1114, 1236,
    1851, 1729, 2612, 2405, 3641, 3309, 3811, 3238, 3719, 3288, 3353, 2550,
    2372, 2221, 2622, 2008, 2223, 2050, 2269, 2081, 2412, 2058, 1999, 1649,
    1746, 1689, 2043, 1979, 2495, 2512, 3110, 2859, 3006, 2565, 2538, 2529,
])
# fmt: on

PROFILE = _TRAFFIC / _TRAFFIC.sum()
"""Each tick's share of an average day's opportunities."""
PROFILE_LEFT = np.append(_TRAFFIC[::-1].cumsum()[::-1], 0) / _TRAFFIC.sum()
"""The profile's share from each tick on. It has a last entry, 0, for the end of the day."""
LARGEST_SHARE = 0.08
"""No tick of any day has more of its opportunities."""
