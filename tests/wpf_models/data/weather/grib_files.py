"""GRIB messages, made from the samples that come with ecCodes."""

import eccodes
import numpy as np
import pandas as pd

ISSUE = pd.Timestamp("2024-01-31 06:00", tz="UTC")


def regular(north=54, west=358, rows=4, columns=5, spacing=1):
    return {
        "Ni": columns,
        "Nj": rows,
        "latitudeOfFirstGridPointInDegrees": north,
        "latitudeOfLastGridPointInDegrees": north - (rows - 1) * spacing,
        "longitudeOfFirstGridPointInDegrees": west,
        "longitudeOfLastGridPointInDegrees": (west + (columns - 1) * spacing) % 360,
        "iDirectionIncrementInDegrees": spacing,
        "jDirectionIncrementInDegrees": spacing,
    }


def messages(fields, grid=None, sample="regular_ll_sfc_grib2"):
    """`fields` gives each message's issue time, lead, values and further keys."""
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in (regular() if grid is None else grid).items():
        eccodes.codes_set(handle, key, value)
    content = []
    for issue, lead, values, keys in fields:
        when = {"dataDate": int(f"{issue:%Y%m%d}"), "dataTime": int(f"{issue:%H%M}"), "step": lead}
        for key, value in (keys | when | {"bitsPerValue": 24}).items():
            eccodes.codes_set(handle, key, value)
        eccodes.codes_set_values(handle, np.ravel(values).astype(float))
        content.append(eccodes.codes_get_message(handle))
    eccodes.codes_release(handle)
    return b"".join(content)


def places(message):
    handle = eccodes.codes_new_from_message(message)
    found = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    eccodes.codes_release(handle)
    return found
