"""`bregman estimate`."""

import json
from argparse import Namespace

from .. import io
from ..batch.report import noise_numbers
from ..batch.sources import in_memory_if_small
from ..pipeline.api import estimate_noise
from .printing import geometry, print_channels
from .specs import Specs


def run(options: Namespace) -> bool:
    noise = Specs().noise(options.noise)
    series = 0 if options.series is None else options.series - 1
    image = io.read(options.input, series=series).relabelled(options.axes)
    found = estimate_noise(in_memory_if_small(image.data), noise, axes=image.axes)
    models = found if isinstance(found, tuple) else (found,)
    if options.json:
        channels = [
            {"name": model.name, **noise_numbers(model), "description": model.describe()}
            for model in models
        ]
        place = {"shape": image.data.shape, "axes": image.axes, "spacing": image.spacing}
        print(json.dumps({**place, "unit": image.unit, "channels": channels}, indent=1))
    else:
        print(f"{options.input}: {geometry(image)}")
        print_channels([model.describe() for model in models], image.channel_names)
    return True
