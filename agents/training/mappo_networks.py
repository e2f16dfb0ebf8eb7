"""The actor and the critics of our MAPPO. mappo.py trains them."""

import math
from itertools import cycle
from typing import NamedTuple

import torch
from torch import Tensor, nn

from copace.agents.inference.features import head_sizes
from copace.agents.training.config import MAPPOConfig

# One linear layer needs far larger weights than an MLP, so its parameters are multiplied by this.
_MESSAGE_GAIN = 4.0
_MESSAGE_INIT_STD = 0.1
_ABSTAIN_GAIN = 4.0  # Likewise, since that choice must become sharp.
_NO_BID = -math.inf  # A sampled bid that abstains. It is clipped to the lowest action, a bid of 0.


class MessageHead(nn.Module):
    """A linear map from a member's inputs to the logits of its symbols.

    If they are `ordered`, one weight vector turns the inputs into a number, and symbol k's logit
    is that number times k's place on a scale, plus a bias. Unordered symbols, with a weight
    vector each, tend to collapse to two meanings. All inputs about messages are masked out. The
    head shares no layer with the bid, since messages from shared layers learn to say nothing.
    """

    def __init__(self, is_message_input: Tensor, num_symbols: int, ordered: bool) -> None:
        super().__init__()
        num_inputs = len(is_message_input)
        shape = (num_inputs,) if ordered else (num_symbols, num_inputs)
        weight = torch.randn(shape) if num_symbols else torch.zeros(shape)
        self.weight = nn.Parameter(weight * _MESSAGE_INIT_STD / _MESSAGE_GAIN)
        self.bias = nn.Parameter(torch.zeros(num_symbols, 1))
        self._ordered = ordered
        self._input_mask = ~is_message_input
        self._scale = torch.arange(num_symbols) - (num_symbols - 1) / 2

    def matrix(self) -> Tensor:
        """Return each symbol's weights and then its bias, shaped (symbols, inputs + 1)."""
        weights = self.weight * self._input_mask
        if self._ordered:
            weights = torch.outer(self._scale, weights)
        return _MESSAGE_GAIN * torch.cat([weights, self.bias], dim=1)

    def forward(self, inputs: Tensor) -> Tensor:
        """Return the logits, shaped (..., symbols)."""
        matrix = self.matrix()
        return nn.functional.linear(inputs, matrix[:, :-1], matrix[:, -1])


class PerMember(nn.ModuleList):
    """Applies one module to each member's inputs, which are shaped (..., members, inputs)."""

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.stack([one(inputs[..., row, :]) for row, one in enumerate(self)], dim=-2)


class ActorOutputs(NamedTuple):
    """The parameters of the action distributions, each shaped (..., members, outputs)."""

    bid: Tensor  # The logits of `levels`, or a Gaussian's mean and any logit of bidding at all.
    message_logits: Tensor


def _bid_layers(num_inputs: int, hidden: int, num_outputs: int) -> nn.Sequential:
    layers = nn.Sequential(
        nn.Linear(num_inputs, hidden),
        nn.ReLU(inplace=True),
        nn.Linear(hidden, hidden),
        nn.ReLU(inplace=True),
        nn.Linear(hidden, num_outputs),
    )
    layers.get_parameter("4.weight").data *= 0.1  # A small output layer, as is usual in PPO.
    return layers


class Actor(nn.Module):
    """The members' policy: from each one's own inputs to its bid and its message.

    They share all weights, unless there are several independent `learners`.
    """

    def __init__(self, is_message_input: Tensor, config: MAPPOConfig, learners: int = 1) -> None:
        super().__init__()
        self._spec = config.policy_spec()
        num_bid_outputs, num_symbols = head_sizes(self._spec)
        sizes = len(is_message_input), config.hidden, num_bid_outputs
        self.parts = [
            (
                _bid_layers(*sizes),
                MessageHead(is_message_input, num_symbols, config.ordered_symbols),
            )
            for _ in range(learners)
        ]
        layers, heads = zip(*self.parts, strict=True)
        shape = (learners,) if learners > 1 else ()
        # A checkpoint holds the optimiser's state in the order of these three.
        self.log_std = nn.Parameter(torch.full(shape, math.log(config.initial_noise)))
        self.message_head = PerMember(heads) if shape else heads[0]
        self.layers = PerMember(layers) if shape else layers[0]

    def forward(self, inputs: Tensor) -> ActorOutputs:
        """Return the action distributions for inputs shaped (..., members, inputs)."""
        return ActorOutputs(self.layers(inputs), self.message_head(inputs))

    def sample(self, outputs: ActorOutputs) -> tuple[Tensor, Tensor | None]:
        """Return sampled bids and symbols, each (..., members). No messages give None."""
        if self._spec.levels:
            bids = _sample_categorical(outputs.bid)
        else:
            mean = outputs.bid[..., 0]
            bids = mean + self.log_std.exp() * torch.randn(mean.shape)
        if self._spec.has_abstain_head:
            is_bidding = torch.rand(bids.shape) < _bidding_logits(outputs).sigmoid()
            bids = torch.where(is_bidding, bids, _NO_BID)
        symbols = _sample_categorical(outputs.message_logits) if self._spec.messages else None
        return bids, symbols

    def evaluate_actions(
        self, outputs: ActorOutputs, bids: Tensor, symbols: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Return the actions' log-probabilities, and the mean entropy of the discrete choices.

        The log-probabilities are shaped (..., members, heads): the bid's, then any message's. A
        Gaussian's leaves out its constant term, which cancels in PPO's ratio.
        """
        if self._spec.levels:
            bid_log_probs, entropy = _evaluate_categorical(outputs.bid, bids)
        elif self._spec.has_abstain_head:
            is_bidding = bids != _NO_BID
            logits = _bidding_logits(outputs)
            amount_log_probs = self._gaussian_log_probs(outputs, torch.where(is_bidding, bids, 0))
            choice_log_probs = nn.functional.logsigmoid(torch.where(is_bidding, logits, -logits))
            bid_log_probs = choice_log_probs + is_bidding * amount_log_probs
            entropy = (nn.functional.softplus(logits) - logits.sigmoid() * logits).mean()
        else:
            bid_log_probs = self._gaussian_log_probs(outputs, bids)
            entropy = torch.zeros(())
        if symbols is None:
            return bid_log_probs[..., None], entropy
        message_log_probs, message_entropy = _evaluate_categorical(outputs.message_logits, symbols)
        return torch.stack([bid_log_probs, message_log_probs], -1), entropy + message_entropy

    def _gaussian_log_probs(self, outputs: ActorOutputs, bids: Tensor) -> Tensor:
        z_scores = (bids - outputs.bid[..., 0]) / self.log_std.exp()
        return -z_scores.square() / 2 - self.log_std

    def gaussian_entropy(self) -> Tensor | float:
        """Return the entropy of a continuous bid, which is logged but earns no bonus."""
        constant = math.log(2 * math.pi * math.e) / 2
        return 0.0 if self._spec.levels else self.log_std.mean() + constant


def _bidding_logits(outputs: ActorOutputs) -> Tensor:
    return _ABSTAIN_GAIN * outputs.bid[..., 1]


def _sample_categorical(logits: Tensor) -> Tensor:
    """Sample along the last axis, by the Gumbel-max trick."""
    gumbel_noise = -torch.rand(logits.shape).clamp_min(1e-12).log().neg().log()
    return (logits + gumbel_noise).argmax(-1)


def _evaluate_categorical(logits: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log-probabilities of `choices`, and the mean entropy."""
    # With the categories as the first axis, which is several times as fast for so few.
    all_log_probs = logits.movedim(-1, 0).contiguous().log_softmax(0)
    log_probs = all_log_probs.gather(0, choices[None])[0]
    entropy = -(all_log_probs.exp() * all_log_probs).sum(0).mean()
    return log_probs, entropy


class StateCritic(nn.Module):
    """The team's value, from the mean of an embedding of each member's inputs.

    The critic does not see messages: its errors on them would be larger than their effect on the
    return, which the next step's advantage shows directly.
    """

    def __init__(self, is_message_input: Tensor, hidden: int) -> None:
        super().__init__()
        self._input_mask = ~is_message_input
        self.member = nn.Linear(len(is_message_input), hidden)
        self.team = nn.Sequential(
            nn.Linear(hidden, hidden), nn.ReLU(inplace=True), nn.Linear(hidden, 1)
        )

    def forward(self, inputs: Tensor, budgets: Tensor) -> Tensor:
        """Return the values, (steps × groups, twins), of inputs and budgets as in mappo.Batch.

        It ignores `budgets`, since the inputs hold the share of each budget that is left.
        """
        weight = self.member.weight * self._input_mask
        embeddings = nn.functional.linear(inputs, weight, self.member.bias).relu_()
        return self.team(embeddings.mean(-2))[..., 0]


class BudgetCritic(nn.Module):
    """The team's value against its group's mean, as each member's budget times a learned price.

    Environments that meet the same auctions differ lastingly only in the budgets that are left.
    The prices depend on the group's mean inputs alone, so that nothing else that an action changes,
    such as the last price paid, can leak into its advantage. Messages are masked out.
    """

    def __init__(self, is_message_input: Tensor, hidden: int) -> None:
        super().__init__()
        self._input_mask = ~is_message_input
        self.member = nn.Linear(len(is_message_input), hidden)
        self.from_member = nn.Linear(hidden, hidden)
        self.from_team = nn.Linear(hidden, hidden, bias=False)
        self.price = nn.Linear(hidden, 1)

    def forward(self, inputs: Tensor, budgets: Tensor) -> Tensor:
        """Return the values, (steps × groups, twins), of inputs and budgets as in mappo.Batch."""
        embeddings = self.member(inputs.mean(1) * self._input_mask).relu_()  # Mean over twins.
        team_embedding = embeddings.mean(1, keepdim=True)  # Mean over members.
        hidden = self.from_member(embeddings) + self.from_team(team_embedding)
        prices = self.price(hidden.relu_())  # (steps × groups, members, 1)
        return ((budgets - budgets.mean(1, keepdim=True)) @ prices)[..., 0]


class OwnCritics(nn.ModuleList):
    """Each member's own value, from its own inputs, by one critic for all or one for each."""

    def forward(self, inputs: Tensor, budgets: Tensor) -> Tensor:
        """Return the values, (steps × groups, members, twins), of a team of one for each member."""
        members = zip(inputs.split(1, dim=2), budgets.split(1, dim=2), cycle(self), strict=False)
        return torch.stack([critic(own, budget) for own, budget, critic in members], dim=1)
