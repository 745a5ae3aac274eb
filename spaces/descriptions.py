"""One forecaster as a user gives it: a trial's description, or a space that leaves nothing to choose."""

import dataclasses
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from spaces.build import DESCRIPTION_KEYS, Description, build_config
from spaces.draw import draw_like
from spaces.nodes import Choice
from spaces.space import Space
from wpf_models.errors import SettingError, check_known


def is_description(written: Mapping[str, Any]) -> bool:
    """A description lists its `learners`, which is no key of a space."""
    return "learners" in written


def checked_description(written: Mapping[str, Any]) -> Description:
    check_known("key of a description", DESCRIPTION_KEYS, *written)
    description = {"method": None} | deepcopy(dict(written))
    try:
        if not (isinstance(description["learners"], list) and description["learners"]):
            raise TypeError("`learners` must be a list")
        build_config(description)
    except (TypeError, KeyError, AttributeError) as error:
        raise SettingError(
            f"That is no trial's description ({type(error).__name__}: {error}). Copy one from trials.jsonl, or "
            "write the keys of a space, where it is `learner`."
        ) from error
    return description


def pinned(space: Space) -> Description:
    """Return the space's only forecaster. In a fleet it is pooled, unless the space says otherwise."""
    pooled = Choice(space.nodes["pooled"].values[:1])  # type: ignore[union-attr]
    draw = dataclasses.replace(space, nodes=space.nodes | {"pooled": pooled}).draw(draw_like({}))
    if left := [name.partition("@")[0] for name in draw.sampled]:
        raise SettingError(f"The description leaves {', '.join(left)} open. Pin one value, or run a search.")
    return draw.description
