"""Builds the manual as a site (`make docs`), and draws its pictures (`make figures`)."""
