"""Reads named columns with their units from delimited text, workbooks, LabVIEW's files and files of arrays."""
