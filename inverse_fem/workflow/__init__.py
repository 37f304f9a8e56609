"""The steps of each command, joining the layers below."""
