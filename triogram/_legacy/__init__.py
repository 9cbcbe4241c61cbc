"""What only evaluates the fits of `gam` in older files. Nothing here fits a model.

===========  ===================================================================
`version_2`  A quantile that is a sum of terms, with no distribution around it
`hurdle`     A fit of version 3 to a response with a floor, whose chance was apart
===========  ===================================================================

Importing them here registers their kinds.
"""

from triogram._legacy import hurdle, version_2  # noqa: F401
