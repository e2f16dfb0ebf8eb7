"""Size limits, checked before anything is allocated."""

from numbers import Integral

from copace.envs.errors import InputError

MEMBERS = 1_000
HORIZON = 10_000_000
EPISODES = 100_000
NUM_ENVS = 100_000
SEATS = 2_000_000  # episodes or environments, times bidders
NESTING = 8
COMPONENTS = 100
ATOMS = 1_000_000
SLOTS = 16
SYMBOLS = 64
LEVELS = 1_001
SHADE = 1_000  # The most that our own baselines bid, as a multiple of the value.
FEATURES = 200_000_000  # environments times members times features, in one observation
SEED = 2**64 - 1
MONEY = 1e15
BOUND_CELLS = 250_000_000  # horizon times members: the hindsight bound holds them all
HISTORY_BYTES = 8_000_000_000  # What AuctionNet's strategies keep of a batch of days.


def check_count(name: str, number: object, most: int, least: int = 1) -> int:
    """Return `number` as an int. Raises InputError unless it is whole and in the range."""
    if isinstance(number, bool) or not isinstance(number, Integral):
        raise InputError(f"{name} must be a whole number, not {number!r}")
    if not least <= int(number) <= most:
        raise InputError(f"{name} must be between {least} and {most:,}, not {int(number):,}")
    return int(number)


def check_seed(seed: object) -> int:
    """Return a seed as an int. Raises InputError unless it fits in 64 unsigned bits."""
    return check_count("seed", seed, SEED, least=0)


def check_batch(name: str, size: object, most: int, bidders: int) -> int:
    """Return a number of episodes as an int. Raises InputError if they hold too many bidders."""
    count = check_count(name, size, most)
    if count * bidders > SEATS:
        raise InputError(
            f"{name} × bidders is {count:,} × {bidders:,}, above the limit of {SEATS:,}"
        )
    return count
