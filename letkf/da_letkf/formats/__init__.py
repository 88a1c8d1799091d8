"""Opening text and NetCDF files, for members and observations alike."""
