"""The task `auctionnet`: one rotating seat among the scripted field."""

from collections.abc import Mapping
from typing import Any

from copace.envs.auctionnet.market import ROTATING, AuctionNetMarket
from copace.envs.auctionnet.options import DEFAULT_OPPORTUNITIES, AuctionNetOptions
from copace.envs.errors import TaskConflict
from copace.envs.tasks.builtin import OTHER_TASKS, BuiltinTask, Column

HINDSIGHT = "hindsight"


class AuctionNetTask(BuiltinTask):
    """An entrant chooses every option, but no day smaller than the default."""

    scorer = "copace.experiments.auctionnet.scorer:AuctionNetScorer"

    def options_for(self, chosen: Mapping[str, Any]) -> AuctionNetOptions:
        """Return the environment options with an entrant's choices, or raise InputError."""
        for name in chosen.keys() & AuctionNetMarket.model_fields.keys():
            raise TaskConflict(
                f"{name} conflicts with the task {self.name}, which fixes the market; "
                "auctionnet.vector_env and auctionnet.parallel_env let you set it"
            )
        options = AuctionNetOptions(**{"reward": "team", **chosen})
        if options.opportunities < DEFAULT_OPPORTUNITIES:
            raise TaskConflict(
                f"opportunities={options.opportunities} conflicts with the task {self.name}, "
                f"whose days have at least {DEFAULT_OPPORTUNITIES:,}"
            )
        return options


TASK = OTHER_TASKS["auctionnet"] = AuctionNetTask(
    name="auctionnet",
    problem="Win conversions within a budget and a CPA target, among 47 scripted advertisers",
    scenario=AuctionNetMarket(seats=ROTATING),
    episodes=4800,
    validation_episodes=1920,
    scripted="pid",
    baselines={
        "constant": "ladder",
        "pace-rule": "ladder",
        "pid": "scripted",
        "online-lp": "scripted",
        HINDSIGHT: "reference",
    },
    columns=[
        Column("conversions", "conversions", ".1f"),
        Column("budget_used", "budget used", ".0%"),
        Column("cpa_over_target", "CPA / target", ".2f"),
        Column("target_missed", "target missed", ".0%"),
    ],
    in_all=False,
)
