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
