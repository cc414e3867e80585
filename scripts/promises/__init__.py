"""The promises of the manual, checked on synthetic soils with a known truth."""
