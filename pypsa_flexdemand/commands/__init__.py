"""The commands of `flexdemand`. They import pandas and PyPSA only when run, so that `--help` is quick."""
