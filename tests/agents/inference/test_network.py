from functools import partial
from pathlib import Path

import numpy as np

from copace.agents.inference.network import Network, read_network


def test_a_saved_network_gives_the_outputs_of_a_hand_calculation():
    """The inputs normalise to (2, 10), the second by clipping. The hidden layer gives (3, 0)."""
    network = Network(
        mean=np.array([1.0, 0.0]),
        std=np.array([2.0, 1.0]),
        weights=(np.array([[1.0, 0.0], [0.0, -1.0]]), np.array([[2.0, 5.0]])),
        biases=(np.array([1.0, 0.0]), np.array([-1.0])),
        relu=True,
        message_head=np.array([[0.0, 1.0, 0.5]]),
    )
    Path("policy.npz").write_bytes(network.to_bytes())
    outputs = read_network(Path("policy.npz")).outputs(np.array([[5.0, 99.0]]))
    assert outputs.tolist() == [[5.0, 10.5]]
    assert {"speech", "rectifies"} < set(np.load("policy.npz"))


def test_an_episodes_outputs_do_not_depend_on_its_batch():
    normal = partial(np.random.default_rng(0).standard_normal, dtype=np.float32)
    layers = (normal((64, 37)), normal((2, 64))), (normal(64), normal(2))
    network = Network(normal(37), normal(37), *layers, relu=True)
    inputs = normal((250, 5, 37))
    assert np.array_equal(network.outputs(inputs), [network.outputs(one) for one in inputs])
