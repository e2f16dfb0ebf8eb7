"""Text and picture views of an episode's ledger. Neither shows the outside bid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from copace.envs.core.actions import agent_name
from copace.envs.core.engine import Engine
from copace.envs.core.rules import BID, BUDGET, PAID, REMAINING, SPEND, VALUE, WINS
from copace.envs.errors import InputError

MODES = ("ansi", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(MODES), "render_fps": 10}


def check_mode(mode: str | None) -> str | None:
    """Return a `render_mode`, or raise InputError if there is no such mode."""
    if mode is not None and mode not in MODES:
        raise InputError(f"render_mode must be 'ansi' or 'rgb_array', not {mode!r}")
    return mode


def render(engine: Engine, mode: str | None, env: int = 0) -> str | NDArray[np.uint8] | None:
    """Return one environment of an engine as text or an RGB array, or None if `mode` is."""
    if mode is None:
        return None
    played = engine.require_started()
    draw = _as_text if mode == "ansi" else _as_picture
    return draw(engine.market.ledger[:, :, env], played, engine.horizon)


def _as_text(ledger: NDArray[Any], played: int, horizon: int) -> str:
    headings = ("last bid", "paid", "wins", "utility", "budget left")
    lines = [f"round {played} of {horizon}", " " * 10 + "".join(f"{h:>13}" for h in headings)]
    for member, entries in enumerate(ledger.T):
        figures = (
            entries[BID],
            entries[PAID],
            entries[WINS],
            entries[VALUE] - entries[SPEND],
            entries[REMAINING],
        )
        lines.append(f"{agent_name(member):<10}" + "".join(f"{x:>13.6g}" for x in figures))
    return "\n".join(lines)


def _as_picture(ledger: NDArray[Any], played: int, horizon: int) -> NDArray[np.uint8]:
    # Imported here, so that environments that never render never load matplotlib.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.2), dpi=100, layout="constrained")
    budget, utility = figure.subplots(1, 2, sharey=True)
    members = np.arange(ledger.shape[1])
    budget.barh(members, ledger[REMAINING] / ledger[BUDGET], color="#0072B2")
    budget.axvline(1 - played / horizon, color="black", linestyle="--")
    budget.set(xlim=(0, 1), xlabel="budget left (dashed: time left)", ylabel="member")
    budget.yaxis.get_major_locator().set_params(integer=True)
    budget.invert_yaxis()
    utility.barh(members, ledger[VALUE] - ledger[SPEND], color="#009E73")
    utility.set(xlabel="utility so far")
    figure.suptitle(f"round {played} of {horizon}")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()
