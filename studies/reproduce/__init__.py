"""Redraws figures/ and prints the tables of docs/results.md: python -m studies.reproduce [PART ...]"""
