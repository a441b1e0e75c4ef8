"""The labelling page of Moscato 2022 (section 2.5)."""
