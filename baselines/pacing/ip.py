"""Individual pacing."""

from copace.baselines.pacing.base import PacingPolicy
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.pacing import place_paced_bids
from copace.envs.jit.compiler import kernel


@kernel
def _bid_in_each(pacer: FloatArray, values: FloatArray, bids: FloatArray) -> None:
    for episode in range(len(bids)):
        place_paced_bids(pacer[:, :, episode], values[episode], bids[episode])


class IP(PacingPolicy):
    """Individual pacing: every member paces by itself, and bids in every auction.

    A member bids value / (1 + multiplier). After each round its multiplier moves by
    step × (paid - rho), where rho is its budget per round, and stays between 0 and the cap.

    A setting that is left out comes from the scenario's `[pacing]` table. Its defaults are the
    paper's, which converge slowly: `make_policy("ip-tuned", scenario)` gives a fairer baseline.

    Args:
        step_scale: The multipliers' step is step_scale / sqrt(horizon).
        initial: The first multiplier.
        cap: The largest multiplier.

    Attributes:
        options: The environment options that it needs: bids in money, as float64.
        multipliers: The multipliers behind the latest bids, shaped (episodes, members).

    Raises:
        InputError: If a setting is negative, or `initial` is above `cap`.

    Examples:
        >>> from copace.agents import Team
        >>> from copace.baselines import IP
        >>> from copace.envs import load_scenario, parallel_env
        >>> policy = IP(step_scale=1, initial=0.25)
        >>> env = parallel_env(load_scenario("symmetric", horizon=100), **policy.options)
        >>> bids = Team(policy, env).act(*env.reset(seed=0))
        >>> sum(bid.item() > 0 for bid in bids.values())  # How many of the five bid.
        5
        >>> policy.multipliers
        array([[0.25, 0.25, 0.25, 0.25, 0.25]])
    """

    rule = "ip"

    def _bid(self, pacer: FloatArray, info: Info, bids: FloatArray) -> None:
        _bid_in_each(pacer, self._read(info, "value")[0], bids)
