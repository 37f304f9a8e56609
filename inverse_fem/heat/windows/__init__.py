"""The regime of long logs: a dense fit in each of many overlapping windows, at a cost that is linear in the rows.

Heat flows only forwards in time, so all that a window needs of the past is the body's state where it starts.
"""
