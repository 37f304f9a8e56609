"""Describes a result's charts, which `stills` draws as files and `report` as interactive plots."""
