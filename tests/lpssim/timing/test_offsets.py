"""A new timing fault is one entry in the timeline. All that follows from it must then hold."""

import numpy as np
import pytest
from helpers import NOISELESS, final, rms, run, scenario
from sampling import STANDARD_ERRORS

from experiments import error_budget
from lpssim import InputError
from lpssim.plan import prepare
from lpssim.timing import faults
from lpssim.timing.jitter import Normal
from lpssim.timing.offsets import Delay, Event, Jitter, Skew

#: The new fault borrows this key's declaration.
KEY = "timing.channel_skew"
KINDS = {
    "delay": lambda event, size: Delay(KEY, event, size),
    "skew": lambda event, size: Skew(KEY, event, size),
    "jitter": lambda event, size: Jitter(KEY, event, size, Normal()),
}


@pytest.fixture(params=[Event.LAUNCH, Event.SAMPLE, Event.CHANNEL], ids=lambda event: event.value)
def event(request):
    return request.param


@pytest.fixture(params=KINDS)
def kind(request, event, monkeypatch):
    def with_new_fault(scenario, *more):
        others = [each for each in listed(scenario, *more) if each.key != KEY]
        return [*others, KINDS[request.param](event, scenario[KEY])]

    listed = faults._offsets
    monkeypatch.setattr(faults, "_offsets", with_new_fault)
    return request.param


def test_the_budget_agrees_with_the_cosimulation(kind):
    count = 1 if kind == "delay" else 200
    settings = NOISELESS | {"method": 1.1, "duration": 3, "realisations": count, KEY: 1e-5}
    predicted = rms(error_budget(scenario(settings))["source_rms"].sel(source=KEY)[-1])
    tolerance = 0.01 if count == 1 else STANDARD_ERRORS / np.sqrt(2 * count)
    assert rms(final(run(settings))) == pytest.approx(predicted, rel=tolerance)


ROUGH = {"method": 1.3, "gimbal.sd": 1e-3, "gimbal.rate": 370, "duration": 9}


@pytest.mark.parametrize("event", [Event.LAUNCH, Event.SAMPLE], indirect=True, ids=str)
@pytest.mark.usefixtures("kind")
def test_so_does_its_product_with_a_rough_gimbal():
    settings = NOISELESS | ROUGH | {"realisations": 200, KEY: 1e-5}
    predicted = rms(error_budget(scenario(settings))["rms"][-1])
    # The square of a product of two normal draws has up to four times the variance of one's.
    assert rms(final(run(settings))) == pytest.approx(predicted, rel=STANDARD_ERRORS / np.sqrt(200))


@pytest.mark.usefixtures("kind")
def test_one_that_could_swap_events_is_refused():
    with pytest.raises(InputError, match=f"{KEY}: so large that"):
        prepare(scenario({KEY: 0.4}))
