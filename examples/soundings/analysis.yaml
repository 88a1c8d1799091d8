# The soundings are invented. In a copy of this folder, run:
#   python make_members.py
#   cycler analyse member_*.nc --obs soundings.txt --config analysis.yaml --out analysis
analysis:
  reader: igra.py:read
  variables:
    temp: {field: t, error_std: 1.0}
  localisation: {radius: 500}
