"""The conventions of files, for members and observations alike: NetCDF, text, units, times."""
