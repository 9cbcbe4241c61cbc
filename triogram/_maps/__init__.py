"""Maps of a whole model, and what is made from them. All of it is built on `predict`.

============  ======================================================================
`ground`      Which columns of a model place a row, and the region that its data cover
`grid`        The cells of a map
`clip`        The polygons that a map is clipped to
`field`       One raster, read at any points
`covariates`  A raster or a constant for each column of a formula
`extraction`  The public `extract`, which reads rasters at the points of a table
`stack`       The times of a stack of maps, and the covariates at each
`filling`     Predicting at many points, with a count of those that are left blank
`layers`      What a layer is, and what it is called
`map`         The public `Map`, with its files and its picture
`page`        A map and a report, as one HTML file
`zones`       Points that stand for a polygon
============  ======================================================================
"""
