"""The marked intensity (4.17) of Brisley (2025), as plain sums."""

import numpy as np

from tests.reference.discrete import excitation, geometric_kernel


def excitations(counts, alarms, night, values):
    """By own events, other events, own alarms and other alarms. The regime is that of the source."""
    own, found = np.eye(counts.shape[1]), []
    for prefix, source in (("", counts), ("alarm.", alarms)):
        scaled = source * np.where(night, values[f"{prefix}regime_factor"], 1)[:, None]
        for side, mask in (("self", own), ("cross", 1 - own)):
            kernel = geometric_kernel(values[f"{prefix}gain"] * mask, values[f"{prefix}{side}_decay"], len(counts))
            found.append(excitation(scaled, kernel))
    return found
