"""Reads the temperatures in a file of NOAA's Integrated Global Radiosonde Archive, version 2."""

import pandas as pd


def read(path):
    rows = []
    for line in path.read_text().splitlines():
        if line.startswith("#"):  # a sounding's header
            sounding = {
                "station": line[1:12],
                "time": f"{line[13:17]}-{line[18:20]}-{line[21:23]}T{line[24:26]}:00",
                "lat": int(line[55:62]) / 1e4,
                "lon": int(line[63:71]) / 1e4,
            }
        elif line.strip():
            pressure, tenths = int(line[9:15]), int(line[22:27])
            if pressure > 0 and tenths not in (-9999, -8888):  # missing, or removed as bad
                rows.append(sounding | {"pressure (Pa)": pressure, "temp (degC)": tenths / 10})
    return pd.DataFrame(rows)
