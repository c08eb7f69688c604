"""Every threshold by which an analysis decides something, with its reason. Limits on size are in ``limits``.

Tolerances that only steer a numerical search stand beside that search.
"""

# Grids and units

GRIDS_APART_IN_SPACINGS = 4.0
"""Traps that are farther from the rest are a grid of their own. A missing row or two leaves a smaller gap."""
GRIDS_APART_IN_MOVES = 1.75
"""They must also be this many times the length that 95% of moves stay within, which makes about six sigmas."""
FEWEST_TRAPS_IN_A_GRID = 4
"""Where most clusters are smaller, they are stations of one array, such as pairs of cameras."""
MOST_MOVES_BETWEEN_GRIDS = 0.05
"""If more of the moves go from one named grid to another, the grids are one array, and parting it would hide sigma."""

# Density across grids and periods

PRIOR_MEAN_OF_AN_SD = 0.5
"""Of a random term, on the log scale. Grids and years commonly differ by a factor of up to two or three."""
LEAST_SHARE_OF_A_CLASS = 0.1
"""A grid samples a class that has this share of its traps or of its effective area."""
FEWEST_GRIDS_TO_STAND_FOR_A_REGION = 3
"""With these a region gets the mean of its own grids. With fewer it is drawn toward the others, which is safer."""
LARGEST_LOG_SE_OF_A_ROW = 1.0
"""A session's density is withheld if its 95% interval spans more than a factor of 50.

Its own small catch does not count toward that, since leaving out the poor sessions would raise every mean.
"""
LARGEST_LOG_SE_OF_A_CLASS = 2.5
"""A single animal tells a class's density in a period better than this, so a wider one is not determined at all."""
DEVIANCE_FOR_A_RANDOM_TERM = 3.84
"""A term that a formula lacks is advised if it lowers the deviance by this much, which chance does 1 time in 40."""

# The default analysis

LEAST_WEIGHT = 0.01
"""A model with less Akaike weight is left out of an average. It would hardly move it, and may be wild."""
FEWEST_ANIMALS_FOR_A_CONTRAST = 2.0
"""While detection is fitted, two classes get a ratio only if grids that have both should catch this many in each."""
