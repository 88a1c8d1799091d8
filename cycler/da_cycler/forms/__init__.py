"""The forms that launch a run: their schemas, and the config that a filled one asks for."""
