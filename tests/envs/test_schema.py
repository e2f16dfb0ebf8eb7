import pytest
from pydantic import Field

from copace.envs import InputError
from copace.envs.schema import NonNegative, Number, Positive, Schema


class Limited(Schema):
    share: NonNegative = Field(0.0, le=1)
    rate: Positive = Field(1.0, le=4)
    amount: Number = 0.0


@pytest.mark.parametrize(
    "change", [{"share": 1.5}, {"share": -1}, {"rate": 5}, {"rate": 0}, {"amount": -1e16}], ids=str
)
def test_a_field_keeps_its_own_limits_and_those_of_its_type(change):
    assert Limited(share=1, rate=4, amount=1e15).share == 1
    with pytest.raises(InputError, match=f"{next(iter(change))}: must be"):
        Limited(**change)
